"""Notices that a trial's output may have been cut short. Simulators often ignore a failed write."""

import errno
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from evotell_client.errors import SetupError

BLOCK = 4096  # A full disk cuts a file at a multiple of this.
LITTLE_ROOM = 1 << 28  # bytes that a simulator may fill and free again between two looks


class DiskWatch:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._was_full = False

    def look(self) -> None:
        """To be called during the run too, since a simulator may delete what filled the disk."""
        with suppress(OSError):
            facts = os.statvfs(self._directory)
            free = facts.f_bavail if os.geteuid() else facts.f_bfree  # Root may use the reserve.
            self._was_full |= bool(facts.f_blocks) and not free

    def check(self, outputs: Iterable[Path]) -> None:
        """Raise `SetupError` if a write to one of these files may have failed."""
        self.look()
        import resource  # Only POSIX has it, and a study file must be readable anywhere.

        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        for path in filter(Path.is_file, outputs):
            size = path.stat().st_size
            if 0 <= limit <= size:
                raise SetupError(f"{path.name} has reached the size that ulimit -f allows")
            if size and not size % BLOCK and shutil.disk_usage(path).free < LITTLE_ROOM:
                self._was_full |= _ends_in_mid_line(path)
        if self._was_full or not self._can_write():
            raise SetupError(
                f"the disk or the quota was full at {self._directory.parent}, so the simulator's "
                "output may be cut short. Make room, or choose another --workdir"
            )

    def _can_write(self) -> bool:
        """A quota does not show in the free space."""
        probe = self._directory / ".evotell-probe"
        try:
            probe.write_bytes(b"\n" * BLOCK)
        except OSError as error:
            return error.errno not in (errno.ENOSPC, errno.EDQUOT)
        finally:
            with suppress(OSError):
                probe.unlink()
        return True


def _ends_in_mid_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read(1) != b"\n"
