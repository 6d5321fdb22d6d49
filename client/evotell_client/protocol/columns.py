"""Trials as the rows of a table: the columns of a CSV export and of a data frame."""

from collections.abc import Iterable
from typing import Any

from evotell_client.protocol.studies import StudySpec
from evotell_client.protocol.trials import TrialRecord

_FIRST = ("number", "id", "state", "value")
_LAST = ("error", "worker", "started_at", "finished_at")
_PREFIXES = ("params.", "params_", "constraints.", "metrics.", "user_attrs_")


def parameter_column(name: str) -> str:
    """A parameter's own name, unless that could be mistaken for another column."""
    plain = name.strip().casefold()
    return f"params.{name}" if plain in _FIRST + _LAST or plain.startswith(_PREFIXES) else name


def header(spec: StudySpec, metrics: Iterable[str]) -> list[str]:
    return [
        *_FIRST,
        *(parameter_column(parameter.name) for parameter in spec.parameters),
        *(f"constraints.{name}" for name in spec.constraints),
        *(f"metrics.{name}" for name in metrics),
        *_LAST,
    ]


def cells(trial: TrialRecord) -> dict[str, Any]:
    return (
        {column: getattr(trial, column) for column in _FIRST + _LAST}
        | {parameter_column(name): value for name, value in trial.params.items()}
        | {f"constraints.{name}": amount for name, amount in trial.constraints.items()}
        | {f"metrics.{name}": item for name, item in trial.metrics.items()}
    )
