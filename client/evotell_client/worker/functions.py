"""A Python function as the evaluator of trials."""

import logging
import os
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, SupportsFloat

from evotell_client.protocol import Result, StudyInfo, Trial
from evotell_client.protocol.fields import Params
from evotell_client.worker.results import ResultReader

Returned = SupportsFloat | Mapping[str, Any]
Objective = Callable[[Params], Returned]

log = logging.getLogger("evotell_client")


def evaluator(objective: Objective, info: StudyInfo) -> Callable[[Trial], Result]:
    reader = ResultReader(info)
    seen: set[type[Exception]] = set()

    def evaluate(trial: Trial) -> Result:
        try:
            returned = objective(trial.params)
        except (BrokenExecutor, CancelledError):
            raise  # these say nothing sure of the trial
        except Exception as error:
            if type(error) not in seen:  # one traceback of each kind is help; a hundred are noise
                seen.add(type(error))
                log.warning("trial %d failed", trial.number, exc_info=True)
            return Result(
                id=trial.id, error="".join(traceback.format_exception_only(error)).strip()
            )
        return reader.read(trial, returned)

    return evaluate


def run_on(executor: Executor, objective: Objective) -> Objective:
    # A function that cannot be sent to the executor should raise now, not fail every trial.
    executor.submit(callable, objective).result()
    return lambda params: executor.submit(objective, params).result()


def capacity(executor: Any) -> int:
    """How many calls an executor runs at once. There is no public way to ask."""
    if dask := getattr(executor, "_client", None):
        return max(sum(dask.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
