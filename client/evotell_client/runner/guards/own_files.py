"""Evotell's own files, which may lie among the user's and are no part of the simulator."""

import os
from collections.abc import Iterable
from pathlib import Path


class OwnFiles:
    """Knows them under any name, so that no link leads the runner to open the database.

    When a process closes any descriptor of a file, POSIX drops all of its locks on that file.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = {path.resolve() for path in paths}
        self._inodes = set(map(_inode, self._paths)) - {None}

    def __contains__(self, path: Path) -> bool:
        return _inode(path) in self._inodes or Path(os.path.realpath(path)) in self._paths


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_dev, facts.st_ino
