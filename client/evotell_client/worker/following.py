"""Keeps a worker's evaluator in step with a study that is changed while it runs."""

import threading
from collections.abc import Callable
from contextlib import suppress

from evotell_client.errors import UnavailableError
from evotell_client.protocol import StudyInfo, Trial
from evotell_client.worker.evaluation import Evaluation, Evaluator
from evotell_client.worker.study_calls import StudyCalls

Prepare = Callable[[StudyInfo], Evaluator]  # It raises SetupError if the study does not fit.


class CurrentEvaluator:
    def __init__(self, study: StudyCalls, info: StudyInfo, prepare: Prepare) -> None:
        self._study, self._prepare = study, prepare
        self._current = info, prepare(info)
        self._lock = threading.Lock()

    def catch_up(self, version: int) -> None:
        """To be called with the version of each reply that brings trials."""
        with self._lock:
            while version > self._current[0].version:
                with suppress(UnavailableError):
                    info = self._study.info()
                    self._current = info, self._prepare(info)
                    break

    def __call__(self, trial: Trial) -> Evaluation:
        """The trial may be older than a parameter, if another job has caught up meanwhile."""
        info, evaluate = self._current
        if info.earlier.keys() - trial.params.keys():
            trial = trial.model_copy(update={"params": info.earlier | trial.params})
        return evaluate(trial)
