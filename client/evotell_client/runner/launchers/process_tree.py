"""All the processes that one command has started, wherever they have gone since."""

import os
import secrets
import subprocess
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

GRACE_SECONDS = 2  # between SIGTERM and SIGKILL
_MARK = "EVOTELL_RUN"


class ProcessTree:
    """A process group is not enough: GNU `timeout` and `mpirun` give their children new ones.

    So a process also belongs to the tree by its session, by its parent, or by a mark that it has
    inherited in its environment.
    """

    def __init__(
        self,
        arguments: list[str],
        directory: Path,
        environment: Mapping[str, str],
        stdout: IO[bytes],
        stderr: IO[bytes],
    ) -> None:
        self._mark = secrets.token_hex(8)
        self._older = set(psutil.pids())
        self._known: set[psutil.Process] = set()
        self.root = subprocess.Popen(
            arguments,
            cwd=directory,
            env={**environment, "PWD": str(directory), _MARK: self._mark},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )

    def members(self) -> list[psutil.Process]:
        """Those that are alive now."""
        found = set(self._known)
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getsid(pid) == self.root.pid or self._is_marked(pid):
                    found.add(psutil.Process(pid))
        for process in list(found):
            with suppress(psutil.Error):
                found.update(process.children(recursive=True))
        self._known = set(filter(_is_alive, found))
        return list(self._known)

    def _is_marked(self, pid: int) -> bool:
        return pid not in self._older and psutil.Process(pid).environ().get(_MARK) == self._mark


def end(trees: Iterable[ProcessTree]) -> None:
    """Ask every member to end, and after a while kill those that have not."""
    trees, began = list(trees), time.monotonic()
    asked: set[psutil.Process] = set()
    while left := [process for tree in trees for process in tree.members()]:
        waited = time.monotonic() - began
        if waited > 2 * GRACE_SECONDS:  # Nothing ends a process that waits for a dead file server.
            return
        for process in left:
            with suppress(psutil.Error):
                if waited > GRACE_SECONDS:
                    process.kill()
                elif process not in asked:
                    process.terminate()
        asked.update(left)
        time.sleep(0.02)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
