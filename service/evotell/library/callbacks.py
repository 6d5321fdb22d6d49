"""Tells SciPy's kind of callback of the best point so far."""

import inspect
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from evotell_client import Trial
from evotell_client.protocol import TrialRecord
from evotell_client.worker.evaluation import Evaluation


class Reporter:
    """It is called for one result at a time. `stop` ends the work after the calls under way."""

    def __init__(
        self, callback: Callable[..., object], best: TrialRecord | None, done: int
    ) -> None:
        self._callback, self._done, self._lock = callback, done, threading.Lock()
        self._best: tuple[float, float, list[Any]] = (math.inf, math.inf, [])
        if best and best.value is not None:
            violation = sum(max(excess or 0, 0) for excess in best.constraints.values())
            self._best = violation, best.value, list(best.params.values())
        self._wants_result = False
        with suppress(TypeError, ValueError):  # Some compiled functions have no signature.
            self._wants_result = set(inspect.signature(callback).parameters) == {
                "intermediate_result"
            }
        self.stop: Callable[[], None] = lambda: None
        self.has_stopped = False
        self.error: Exception | None = None  # that the callback has raised

    def __call__(self, trial: Trial, evaluation: Evaluation) -> None:
        with self._lock:
            judged, self._done = evaluation.judgement, self._done + 1
            if judged.value is not None and judged.violation is not None:
                self._best = min(
                    self._best, (judged.violation, judged.value, [*trial.params.values()])
                )
            if self._best[2] and not self.has_stopped and self._asks_to_stop():
                self.has_stopped = True
                self.stop()

    def _asks_to_stop(self) -> bool:
        """An error is kept for later, so that the result in hand is still recorded."""
        point = np.array(self._best[2], float)
        try:
            if self._wants_result:
                fields: dict[str, Any] = {"x": point, "fun": self._best[1], "nfev": self._done}
                answer = self._callback(intermediate_result=OptimizeResult(**fields))
            else:
                answer = self._callback(point)
        except Exception as error:
            self.error = None if isinstance(error, StopIteration) else error
            return True
        return answer is True or answer is np.True_
