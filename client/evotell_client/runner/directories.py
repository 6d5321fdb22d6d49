"""The trials' directories."""

import shutil
from itertools import count
from pathlib import Path

from evotell_client.runner.options import Keep


class Directories:
    def __init__(self, folder: Path, keep: Keep) -> None:
        self.folder, self._keep = folder, keep
        self._in_use: set[Path] = set()

    def new(self, number: int) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            directory = self.folder / f"trial-{number}{f'.{attempt}' if attempt > 1 else ''}"
            try:
                directory.mkdir()
                break
            except FileExistsError:
                continue
        self._in_use.add(directory)
        return directory

    def finish(self, directory: Path, *, has_failed: bool) -> Path | None:
        """Delete a directory, or return it if it is to be kept."""
        is_kept = self._keep == "all" or (self._keep == "failed" and has_failed)
        if not is_kept:
            shutil.rmtree(directory, ignore_errors=True)
        self._in_use.discard(directory)
        return directory if is_kept else None

    def finish_all(self) -> None:
        """For a worker that is stopping, and whose threads will not get that far."""
        for directory in self._in_use.copy():
            self.finish(directory, has_failed=False)
