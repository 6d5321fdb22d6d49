"""The messages that create, change and describe a study."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, field_validator

from evotell_client.protocol import limits
from evotell_client.protocol.fields import (
    Count,
    Finite,
    Integer,
    LeaseSeconds,
    MaybeEmpty,
    Name,
    Numeric,
    OneOrMore,
    Plain,
    Reply,
    Request,
    quote,
)
from evotell_client.protocol.parameters import Parameter, is_fixed
from evotell_client.protocol.trials import StudyState, TrialRecord

DEFAULT_LEASE_SECONDS = 3600

Direction = Literal["minimize", "maximize"]

_EXAMPLE: dict[str, Any] = {
    "name": "wing",
    "budget": 2000,
    "parameters": [
        {"name": "span", "low": 8, "high": 14},
        {"name": "skin", "low": 1e-4, "high": 1e-2, "log": True},
        {"name": "ribs", "type": "int", "low": 4, "high": 20},
        {"name": "material", "type": "choice", "choices": ["steel", "carbon"]},
    ],
}


def is_study_name(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}", name) is not None


def _check_name(name: str) -> str:
    if not is_study_name(name):
        raise ValueError(
            'must be 1 to 128 of letters, digits, ".", "_" and "-", starting with a letter or '
            f"digit, got {quote(name)}"
        )
    return name


def _check_distinct(names: Iterable[str]) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise ValueError(f"names must differ, got {quote(name)} {times} times")


class StudySpec(Request):
    """One optimization job."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Annotated[str, AfterValidator(_check_name)]
    parameters: Annotated[
        list[Parameter],
        Field(min_length=1, max_length=limits.PARAMETERS, fail_fast=True),
        OneOrMore,
    ]
    budget: Count
    """The most trials that the study hands out."""
    direction: Direction = "minimize"
    target: Finite | None = None
    """Finish once a feasible value is this good."""
    algorithm: Name = "auto"
    options: Annotated[dict[str, Any], Field(max_length=limits.FIELDS), MaybeEmpty] = Field(
        default={}
    )
    """The algorithm's own settings, as `GET /v1/algorithms` lists them."""
    seed: Integer | None = None
    """Drawn if absent."""
    lockstep: StrictBool | None = None
    """The same trials for any number of workers, at the price of waiting at each phase's end."""
    workers: Annotated[int, Field(ge=1, le=limits.WORKERS), Numeric] = 1
    """How many evaluations are expected at once. A hint."""
    constraints: Annotated[list[Name], Field(max_length=limits.CONSTRAINTS), OneOrMore] = Field(
        default=[]
    )
    """The names of the constraints that every result reports."""
    start: Annotated[list[dict[str, Plain]], Field(max_length=limits.START_POINTS), OneOrMore] = (
        Field(default=[])
    )
    """Known good points, handed out first."""
    lease_seconds: LeaseSeconds = DEFAULT_LEASE_SECONDS
    max_attempts: Count = 3
    """A trial fails as lost when this many leases have run out."""
    max_consecutive_failures: Count = 100
    """The study pauses when this many trials in a row have failed."""

    @field_validator("parameters")
    @classmethod
    def _check_parameters(cls, parameters: list[Parameter]) -> list[Parameter]:
        _check_distinct(parameter.name for parameter in parameters)
        if all(map(is_fixed, parameters)):
            raise ValueError("at least one must be free to vary, got only fixed ones")
        return parameters

    @field_validator("constraints")
    @classmethod
    def _check_constraints(cls, names: list[str]) -> list[str]:
        _check_distinct(names)
        return names


class StudyChange(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"budget": 4000}, {"paused": True}]})

    budget: Count | None = None
    """The new total; at least what has been handed out."""
    target: Finite | None = None
    """The new target; an explicit null removes it."""
    paused: StrictBool | None = None


class Counts(Reply):
    running: int
    complete: int
    failed: int


class StudyInfo(StudySpec):
    """A study's spec, and how far it has come."""

    model_config = ConfigDict(extra="ignore", json_schema_extra=None)

    seed: int
    lockstep: bool
    state: StudyState
    reason: str | None
    """Why the study is paused or finished, or that its best trial is not feasible."""
    counts: Counts
    imported: int
    """How many of the trials came from elsewhere, and cost no budget."""
    best: TrialRecord | None
    created_at: datetime
    last_result_at: datetime | None

    @property
    def done(self) -> int:
        """How much of the budget has a result."""
        return self.counts.complete + self.counts.failed - self.imported


class StudyList(Reply):
    studies: list[StudyInfo]
