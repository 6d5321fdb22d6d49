"""Turns whatever an evaluator returns into a result that the server will accept."""

from collections.abc import Mapping
from typing import Any

from evotell_client.errors import InvalidRequestError, SetupError
from evotell_client.exchange import checked
from evotell_client.protocol import Result, StudyInfo, Trial
from evotell_client.protocol.fields import quote


class ResultReader:
    def __init__(self, info: StudyInfo) -> None:
        self._constraints = info.constraints
        self._has_worked = info.counts.complete > info.imported

    def read(self, trial: Trial, returned: object) -> Result:
        """Read a number, or a mapping with a result's fields, whose other keys become metrics.

        What cannot be read fails the trial, and is quoted in its error.
        """
        fields = self._sort(returned) if isinstance(returned, Mapping) else {"value": returned}
        try:
            result = checked(Result, {"id": trial.id, **fields})
            error = result.failure(self._constraints)
        except InvalidRequestError as refusal:
            return Result(id=trial.id, error=_unusable(returned, refusal))
        except ValueError as misfit:
            if not self._has_worked:  # Every trial would be evaluated in vain.
                raise SetupError(_unusable(returned, misfit)) from None
            return Result(id=trial.id, error=_unusable(returned, misfit))
        self._has_worked |= error is None
        return result if error is None else result.model_copy(update={"error": error})

    def _sort(self, returned: Mapping[Any, Any]) -> dict[str, Any]:
        rest = dict(returned)
        fields = {"value": rest.pop("value")} if "value" in rest else {}
        if isinstance(rest.get("error"), str | None):  # A number is an estimate, not a failure.
            fields["error"] = rest.pop("error", None)
        if isinstance(rest.get("constraints"), Mapping):
            given = dict(rest.pop("constraints"))
            fields["constraints"] = {n: given.pop(n) for n in self._constraints if n in given}
            rest |= given
        if isinstance(rest.get("metrics"), Mapping):
            rest |= rest.pop("metrics")
        fields["metrics"] = {str(key): item for key, item in rest.items()}
        try:
            checked(Result, {"id": 0, "value": 0, "metrics": fields["metrics"]})
        except InvalidRequestError as error:  # Oversized metrics must not cost the trial its value.
            fields["metrics"] = {"dropped": str(error)}
        return fields


def _unusable(returned: object, cause: Exception) -> str:
    return f"cannot use the result {quote(returned, 1000)}: {cause}"
