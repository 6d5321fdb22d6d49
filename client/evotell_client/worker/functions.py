"""A Python function as the evaluator of trials."""

import inspect
import logging
import os
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import Any, SupportsFloat

from evotell_client.errors import SetupError
from evotell_client.protocol import StudyInfo, Trial
from evotell_client.protocol.fields import Params
from evotell_client.worker.evaluation import Evaluation, Evaluator
from evotell_client.worker.results import ResultReader
from evotell_client.worker.symptoms import advice_for

Returned = SupportsFloat | Mapping[str, Any]
Objective = Callable[..., Returned]  # It takes the params, and perhaps a `seed`.

log = logging.getLogger("evotell_client")


class _ExecutorLostError(SetupError):
    pass


def takes_seed(function: Callable[..., object]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return False
    return any(
        p.name == "seed" and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in parameters
    )


def evaluator(objective: Objective, info: StudyInfo, *, with_seed: bool) -> Evaluator:
    reader = ResultReader(info)
    seen: set[type[Exception]] = set()

    def evaluate(trial: Trial) -> Evaluation:
        seed = {"seed": trial.seed} if with_seed and trial.seed is not None else {}
        try:
            returned = objective(dict(trial.params), **seed)  # A control run needs the original.
        except (BrokenExecutor, CancelledError, _ExecutorLostError):
            raise  # These say nothing sure of the trial.
        except Exception as error:
            if type(error) not in seen:  # One traceback of each kind is enough.
                seen.add(type(error))
                log.warning("trial %d failed", trial.number, exc_info=True)
            text = "".join(traceback.format_exception_only(error)).strip()
            return Evaluation.of_failure(trial, text, advice_for(text))
        return reader.read(trial, returned)

    return evaluate


def run_on(executor: Executor, objective: Objective) -> Objective:
    """An executor raises its own troubles just as it raises the function's exceptions.

    So after any exception it is given a call that cannot fail, to see whether it still works.
    """

    def try_out() -> None:
        executor.submit(callable, objective).result()

    def call(params: Params, **seed: int) -> Returned:
        try:
            return executor.submit(objective, params, **seed).result()
        except BrokenExecutor:
            raise
        except Exception:
            try:
                try_out()
            except Exception as error:
                raise _ExecutorLostError(f"the executor has stopped working: {error!r}") from error
            raise

    try_out()  # A function that cannot be sent should raise now, and not fail every trial.
    return call


def capacity(executor: Any) -> int:
    """How many calls an executor runs at once. There is no public way to ask."""
    if dask := getattr(executor, "_client", None):
        return max(sum(dask.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
