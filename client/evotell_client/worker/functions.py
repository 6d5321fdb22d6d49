"""A Python function as the evaluator of trials."""

import logging
import traceback
from collections.abc import Callable, Mapping
from typing import Any, SupportsFloat

from evotell_client.errors import InvalidRequestError
from evotell_client.exchange import checked
from evotell_client.protocol import Result, Trial
from evotell_client.protocol.fields import Params, quote

Objective = Callable[[Params], SupportsFloat | Mapping[str, Any]]

log = logging.getLogger("evotell_client")


def evaluator(objective: Objective) -> Callable[[Trial], Result]:
    seen: set[type[Exception]] = set()

    def evaluate(trial: Trial) -> Result:
        try:
            returned = objective(trial.params)
        except Exception as error:
            if type(error) not in seen:  # one traceback of each kind is help; a hundred are noise
                seen.add(type(error))
                log.warning("trial %d failed", trial.number, exc_info=True)
            message = "".join(traceback.format_exception_only(error)).strip()
            return Result(id=trial.id, error=message.encode(errors="replace").decode())
        return as_result(trial, returned)

    return evaluate


def as_result(trial: Trial, returned: object) -> Result:
    """Read a number, or a mapping with the fields of a result. Anything else fails the trial."""
    fields = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    try:
        return checked(Result, fields | {"id": trial.id})
    except InvalidRequestError as error:
        return Result(id=trial.id, error=f"cannot use the result {quote(returned, 1000)}: {error}")
