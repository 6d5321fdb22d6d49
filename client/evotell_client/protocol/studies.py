"""The messages that create, change and describe a study."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    StrictBool,
    field_serializer,
    field_validator,
    model_validator,
)

from evotell_client.protocol import limits
from evotell_client.protocol.fidelity import Fidelity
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
from evotell_client.protocol.measurements import Measurements, in_released_form, joined
from evotell_client.protocol.outputs import (
    CheckedOutput,
    Direction,
    Output,
    check_roles,
    count_objectives,
)
from evotell_client.protocol.parameters import Choice, Parameter, is_fixed
from evotell_client.protocol.trials import StudyState, TrialRecord

DEFAULT_LEASE_SECONDS = 3600

DEFAULT_TOLERANCE = 1e-6  # as a share of the best value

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


def _check_parameters(parameters: list[Parameter]) -> list[Parameter]:
    _check_distinct(parameter.name for parameter in parameters)
    if all(map(is_fixed, parameters)):
        raise ValueError("at least one must be free to vary, got only fixed ones")
    return parameters


def _check_outputs(outputs: list[Output]) -> list[Output]:
    _check_distinct(output.name for output in outputs)
    if outputs:
        check_roles(outputs)
    return outputs


Parameters = Annotated[
    list[Parameter],
    Field(min_length=1, max_length=limits.PARAMETERS, fail_fast=True),
    OneOrMore,
    AfterValidator(_check_parameters),
]
Outputs = Annotated[
    list[CheckedOutput],
    Field(max_length=limits.OUTPUTS, fail_fast=True),
    OneOrMore,
    AfterValidator(_check_outputs),
]
Options = Annotated[dict[str, Any], Field(max_length=limits.FIELDS), MaybeEmpty]
Workers = Annotated[int, Field(ge=1, le=limits.WORKERS), Numeric]
Points = Annotated[list[dict[str, Plain]], Field(max_length=limits.START_POINTS), OneOrMore]
Expression = Annotated[str, Field(min_length=1, max_length=limits.EXPRESSION_LENGTH)]
Expressions = Annotated[dict[Name, Expression], Field(max_length=limits.EXPRESSIONS), MaybeEmpty]
RuleList = Annotated[
    list[Expression], Field(max_length=limits.EXPRESSIONS, fail_fast=True), OneOrMore
]
_Names = Annotated[list[Name], Field(max_length=limits.CASES, fail_fast=True), OneOrMore]
Labels = Annotated[dict[Name, _Names], Field(max_length=limits.OUTPUTS), MaybeEmpty]
Tolerance = Annotated[Finite, Field(ge=0)]


class StudySpec(Request):
    """One optimization job."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Annotated[str, AfterValidator(_check_name)]
    parameters: Parameters
    budget: Count
    """The most trials that the study hands out."""
    direction: Direction = "minimize"
    target: Finite | None = None
    """Finish once a feasible value is this good."""
    algorithm: Name = "auto"
    options: Options = Field(default={})
    """The algorithm's own settings, as `GET /v1/algorithms` lists them."""
    seed: Integer | None = None
    """Drawn if absent."""
    lockstep: StrictBool | None = None
    """The same trials for any number of workers, at the price of waiting at each phase's end."""
    workers: Workers = 1
    """How many evaluations are expected at once. A hint."""
    constraints: Annotated[list[Name], Field(max_length=limits.CONSTRAINTS), OneOrMore] = Field(
        default=[]
    )
    """The names of the constraints that every result reports."""
    start: Points = Field(default=[])
    """Known good points, handed out first."""
    lease_seconds: LeaseSeconds = DEFAULT_LEASE_SECONDS
    max_attempts: Count = 3
    """A trial fails as lost when this many leases have run out."""
    max_consecutive_failures: Count = 100
    """The study pauses when this many trials in a row have failed."""
    outputs: Outputs = Field(default=[])
    """What each result reports, in place of a value with a `direction` and `constraints`."""
    patience: Count | None = None
    """Finish once this many results in a row have gained less than `tolerance`."""
    tolerance: Tolerance | None = None
    """In the value's unit, or a share of the hypervolume. Default: a millionth of either."""
    noisy: StrictBool = False
    """The same point gives other results each time, and the best mean is wanted."""
    when: Expressions = Field(default={})
    """For a parameter that does not always exist, the condition under which it does."""
    derived: Expressions = Field(default={})
    """Values that are worked out from the parameters, and handed out with them."""
    rules: RuleList = Field(default=[])
    """What holds for every trial. It costs no simulation."""
    about: Annotated[Name | None, Field(exclude_if=lambda text: text is None)] = None
    """The design that a sweep or a tolerance run varies. Its expressions may name other choices."""
    fidelity: Annotated[Fidelity | None, Field(exclude_if=lambda given: given is None)] = None
    """With it, `budget` counts runs at the last level, and a cheaper one uses its share of one."""
    labels: Annotated[Labels, Field(exclude_if=lambda given: not given)] = Field(default={})
    """For an output that is a short series, what its numbers are called, such as its cases."""

    @property
    def param_names(self) -> list[str]:
        """The keys of a trial's `params`."""
        level = [self.fidelity.name] if self.fidelity else []
        return [*(parameter.name for parameter in self.parameters), *self.derived, *level]

    @property
    def placeholders(self) -> list[Parameter]:
        """The parameters, and the level of a fidelity as if it were one."""
        level = [Choice(self.fidelity.name, self.fidelity.levels)] if self.fidelity else []
        return [*self.parameters, *level]

    @field_validator("constraints")
    @classmethod
    def _check_constraints(cls, names: list[str]) -> list[str]:
        _check_distinct(names)
        return names

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if self.outputs and self.constraints:
            raise ValueError('"outputs" replaces "constraints"; give each of them "max": 0')
        is_given = self.outputs and "direction" in self.model_fields_set
        if is_given and self.direction != direction_of(self.outputs):
            raise ValueError('"outputs" replaces "direction"; give it to the output itself')
        return self

    @model_validator(mode="after")
    def _check_fidelity(self) -> Self:
        if self.fidelity and self.fidelity.name in self.param_names[:-1]:
            name = quote(self.fidelity.name)
            raise ValueError(f"fidelity: the search chooses {name}, so it must be no parameter")
        if self.fidelity and (self.noisy or self.algorithm != "auto"):
            other = "a noisy study" if self.noisy else f"the algorithm {quote(self.algorithm)}"
            raise ValueError(
                f"fidelity: it serves designs, fits and fronts under auto, and not {other}; make "
                f"{quote(self.fidelity.name)} a parameter with one choice instead"
            )
        return self

    @model_validator(mode="after")
    def _check_several_objectives(self) -> Self:
        count = count_objectives(self.outputs) if self.outputs else 1
        if count != 1 and self.target is not None:
            raise ValueError(
                f"target: a study with {count} objectives has no single value to meet it, got "
                f'{self.target}; give an objective a "min" or a "max" instead'
            )
        if count > 1 and self.noisy:
            raise ValueError(
                f"noisy: only one objective's mean can be searched and confirmed, got {count} "
                'objectives; give all but one a "min" or a "max" instead'
            )
        return self


def direction_of(outputs: Iterable[Output]) -> Direction:
    """That of a study's `value`."""
    return next((output.direction for output in outputs if output.direction), "minimize")


class StudyChange(Request):
    """The fields of the spec that are to change. Null removes a target, patience or tolerance."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"budget": 4000}, {"paused": True}]})

    budget: Count | None = None
    """The new total; at least what has been handed out."""
    target: Finite | None = None
    paused: StrictBool | None = None
    parameters: Parameters | None = None
    """The whole new list."""
    earlier: Annotated[dict[str, Plain], Field(max_length=limits.PARAMETERS), MaybeEmpty] = Field(
        default={}
    )
    """The value that each added parameter had in the trials so far."""
    outputs: Outputs | None = None
    """The whole new list. All trials are judged again."""
    measurements: Annotated[dict[str, Measurements], MaybeEmpty] | None = None
    """As in a reply. If absent, an output that is sent back as a reply showed it keeps its own."""
    direction: Direction | None = None
    algorithm: Name | None = None
    """Another one comes with its own default `options` and `lockstep`, unless they are given."""
    options: Options | None = None
    seed: Integer | None = None
    lockstep: StrictBool | None = None
    workers: Workers | None = None
    start: Points | None = None
    """Those that are new are enqueued."""
    lease_seconds: LeaseSeconds | None = None
    max_attempts: Count | None = None
    max_consecutive_failures: Count | None = None
    patience: Count | None = None
    tolerance: Tolerance | None = None
    noisy: StrictBool | None = None
    when: Expressions | None = None
    derived: Expressions | None = None
    rules: RuleList | None = None
    """Each of these three is the whole new table or list."""
    labels: Labels | None = None
    fidelity: Fidelity | None = None
    """Only its costs can be changed."""
    rebuild: StrictBool = False
    """Start the optimizer afresh from the trials, even if nothing else changes."""
    force: StrictBool = False
    """Move a stepped range even though the trials so far then fall between its steps."""
    if_version: Integer | None = None
    """Refuse the change unless the study's `version` is still this."""

    @model_validator(mode="before")
    @classmethod
    def _gather_earlier(cls, fields: Any) -> Any:
        return gather_earlier(fields)


def gather_earlier(fields: Any) -> Any:
    """An added parameter may carry its own `earlier`, which is moved to the top level."""
    if not (isinstance(fields, dict) and isinstance(fields.get("parameters"), list)):
        return fields
    tables = [p for p in fields["parameters"] if isinstance(p, dict) and "earlier" in p]
    if not tables or not isinstance(earlier := fields.get("earlier", {}), dict):
        return fields
    parameters = [
        {key: p[key] for key in p if key != "earlier"} if isinstance(p, dict) else p
        for p in fields["parameters"]
    ]
    earlier = earlier | {str(table.get("name")): table["earlier"] for table in tables}
    return fields | {"parameters": parameters, "earlier": earlier}


class Preview(Reply):
    """What a change would do."""

    summary: str
    """Empty if nothing would change."""
    warnings: list[str]
    """Of trials that would lie outside the space, and of points that would be dropped."""


class Change(Reply):
    """Something that was done to a running study."""

    version: int
    """The study's, from then on."""
    number: int
    """That of the first trial after it."""
    made_at: datetime
    summary: str


class Counts(Reply):
    running: int
    complete: int
    failed: int


class Estimate(Reply):
    """The mean at the recommended point, from repeats that had no part in choosing it."""

    value: float
    low: float
    """With `high`, a 95% interval."""
    high: float
    repeats: int
    failed: int = Field(default=0, exclude_if=lambda failed: not failed)
    """Further repeats, which have failed and are left out of the mean; absent if none has."""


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
    """In a noisy study, this is a trial at the recommended point."""
    created_at: datetime
    last_result_at: datetime | None
    withdrawn: int = 0
    """How many trials no longer count. They are in none of the other counts."""
    enqueued: int = 0
    """How many points wait to be handed out."""
    since_gain: int = 0
    """How many results have come since the last that gained at least the tolerance."""
    earlier: dict[str, Any] = Field(default={})
    """For each parameter that was added, its value in the trials before that."""
    notes: list[str] = Field(default=[])
    """Advice on how the study is being run."""
    version: int = 0
    """Rises with each change."""
    changes: list[Change] = Field(default=[])
    """The latest ones, oldest first."""
    estimate: Estimate | None = None
    """In a noisy study, once the recommendation has been confirmed."""
    means: dict[str, float] = Field(default={})
    """Of each output that is a single number, over the same repeats."""
    best_seen: TrialRecord | None = None
    """In a noisy study, the trial with the best single result. It has probably been lucky."""
    measurements: dict[str, Measurements] = Field(default={}, exclude_if=lambda given: not given)
    """The keys of measured outputs that `outputs` leaves out, for the sake of older clients."""
    recorded: list[Output] = Field(default=[], exclude_if=lambda given: not given)
    """The outputs of a study without an objective, whose `outputs` is empty for the same reason."""

    cost: float | None = Field(default=None, exclude_if=lambda cost: cost is None)
    """With `fidelity`, what the finished trials have used of the budget."""

    @field_serializer("outputs")
    def _show_in_released_form(self, outputs: list[Output]) -> list[Output]:
        return [] if self.recorded else list(map(in_released_form, outputs))

    @model_validator(mode="after")
    def _join_outputs(self) -> Self:
        self.outputs[:] = self.recorded or joined(self.outputs, self.measurements)
        return self

    @property
    def trial_count(self) -> int:
        """With the withdrawn ones, so that the trials' numbers are all below it."""
        return self.counts.running + self.counts.complete + self.counts.failed + self.withdrawn

    @property
    def done(self) -> int:
        """How much of the budget has a result."""
        if self.cost is not None:
            return round(self.cost)
        return self.counts.complete + self.counts.failed - self.imported


class StudyList(Reply):
    studies: list[StudyInfo]
