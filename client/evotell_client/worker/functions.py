"""A Python function as the evaluator of trials."""

import inspect
import logging
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any, SupportsFloat

from evotell_client.protocol import StudyInfo, Trial
from evotell_client.worker.evaluation import Evaluation, Evaluator
from evotell_client.worker.executors import ExecutorLostError
from evotell_client.worker.results import ResultReader
from evotell_client.worker.symptoms import advice_for

Returned = SupportsFloat | Mapping[str, Any]
Objective = Callable[..., Returned]  # It takes the params, and perhaps a `seed`.

log = logging.getLogger("evotell_client")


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
        except (BrokenExecutor, CancelledError, ExecutorLostError):
            raise  # These say nothing sure of the trial.
        except Exception as error:
            if type(error) not in seen:  # One traceback of each kind is enough.
                seen.add(type(error))
                log.warning("trial %d failed", trial.number, exc_info=True)
            text = "".join(traceback.format_exception_only(error)).strip()
            return Evaluation.of_failure(trial, text, advice_for(text))
        return reader.read(trial, returned)

    return evaluate
