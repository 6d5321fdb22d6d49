"""The trials' directories."""

import re
import shutil
import threading
from itertools import count
from pathlib import Path

from evotell_client.runner.options import Keep

Rank = tuple[float, float, int]  # the violation, the value to minimize, and the trial's number

MARK = ".best"  # in a directory that is kept because its trial was this worker's best


class Directories:
    def __init__(self, folder: Path, keep: Keep) -> None:
        self.folder, self._keep = folder, keep
        self._in_use: set[Path] = set()
        self._best: tuple[Rank, Path] | None = None
        self._marked = {mark.parent for mark in folder.glob(f"trial-*/{MARK}")}
        self._lock = threading.Lock()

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

    def finish(self, directory: Path, *, has_failed: bool, rank: Rank | None = None) -> Path | None:
        """Delete a directory, or return it if it is to be kept. A trial with a value has a rank."""
        is_kept = self._keep == "all" or (self._keep != "none" and has_failed)
        spare = None if is_kept else directory
        with self._lock:
            if self._keep == "best" and rank and (not self._best or rank < self._best[0]):
                (directory / MARK).touch()
                self._marked.add(directory)
                spare, self._best = self._best and self._best[1], (rank, directory)
        if spare:
            shutil.rmtree(spare, ignore_errors=True)
        self._in_use.discard(directory)
        return None if spare == directory else directory

    def rank_anew(self) -> None:
        """After a change to the study, the best so far may be withdrawn or break a limit."""
        with self._lock:
            self._best = None

    def keep_only(self, best: int) -> Path | None:
        """Of the directories that were kept for being the best, keep that of the study's best."""
        own = re.compile(rf"trial-{best}(\.\d+)?")
        for directory in self._marked if self._keep == "best" else ():
            if not own.fullmatch(directory.name):
                shutil.rmtree(directory, ignore_errors=True)
        return next((d for d in self._marked if own.fullmatch(d.name) and d.exists()), None)

    def finish_all(self) -> None:
        """For a worker that is stopping, and whose threads will not get that far."""
        for directory in self._in_use.copy():
            self.finish(directory, has_failed=False)
