"""Turns whatever an evaluator returns into a result that the server will accept."""

from collections.abc import Mapping, Sequence

from evotell_client.errors import InvalidRequestError
from evotell_client.exchange import checked
from evotell_client.protocol import Result, Trial
from evotell_client.protocol.fields import quote

_FIELDS = ("value", "error", "metrics", "constraints")


def as_result(trial: Trial, returned: object, constraints: Sequence[str]) -> Result:
    """Read a number, or a mapping with a result's fields; other keys of that become metrics.

    What cannot be read fails the trial, and is quoted in its error.
    """
    given = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    fields = {key: given.pop(key) for key in _FIELDS if key in given}
    if given and isinstance(metrics := fields.get("metrics", {}), Mapping):
        fields["metrics"] = {str(key): item for key, item in given.items()} | dict(metrics)
    try:
        if "metrics" in fields:
            checked(Result, {"id": trial.id, "value": 0, "metrics": fields["metrics"]})
    except InvalidRequestError as error:  # they are not worth the value
        fields["metrics"] = {"dropped": str(error)}
    try:
        result = checked(Result, fields | {"id": trial.id})
        return result.model_copy(update={"error": result.failure(constraints)})
    except (InvalidRequestError, ValueError) as error:
        return Result(id=trial.id, error=f"cannot use the result {quote(returned, 1000)}: {error}")
