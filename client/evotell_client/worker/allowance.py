"""How much a worker may still start, within a batch allocation."""

import math
import threading
import time


class Allowance:
    def __init__(self, trials: int | None = None, seconds: float | None = None) -> None:
        self._trials = threading.Semaphore(trials) if trials else None
        self._deadline = time.monotonic() + (seconds or math.inf)
        self._durations = [0.0]

    def take(self) -> bool:
        """Claim one trial."""
        return self._trials is None or self._trials.acquire(blocking=False)

    def note(self, seconds: float) -> None:
        """Learn how long a trial has taken."""
        self._durations = [*self._durations[-9:], seconds]

    @property
    def slack(self) -> float:
        """For how long a trial as slow as the slowest of the last ten could still be started."""
        return self._deadline - time.monotonic() - max(self._durations)
