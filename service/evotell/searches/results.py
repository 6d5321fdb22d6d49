"""What passes between a search and its study: batches of points out, and results in."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from evotell.models.scales import summable
from evotell.searches.residuals import Column
from evotell.searches.scores import (
    UNKNOWN,
    VALUE,
    VIOLATION,
    Floats,
    Indices,
    Mask,
    Points,
    Scores,
    failed,
    ranking,
)
from evotell.searches.state import ABSENT, Stateful

FOREIGN = -1  # the tag of a result that was not asked for: a start point, an import, a late one
LAST_LEVEL = -1  # of a fidelity; the cheaper ones are numbered from 0


class Purpose(IntEnum):
    """Why a point is proposed. The numbers are stored."""

    GAIN = 0
    GROUPING = 1  # It lies in a corner, where a failure says nothing of the simulator.
    SLOPE = 2


@dataclass(frozen=True)
class Batch:
    """Proposed points. Each result comes back with its point's tag."""

    tags: Indices
    points: Points
    purposes: Indices
    levels: Indices = field(default_factory=lambda: ABSENT)  # by default the last

    def __post_init__(self) -> None:
        if self.levels is ABSENT:
            object.__setattr__(self, "levels", np.full(len(self.tags), LAST_LEVEL))

    def __len__(self) -> int:
        return len(self.tags)

    def __add__(self, other: "Batch") -> "Batch":
        return Batch(*map(np.concatenate, zip(*map(_columns, (self, other)), strict=True)))


def _optional() -> Any:
    return field(default_factory=lambda: ABSENT)


@dataclass(frozen=True)
class Results(Stateful):
    """A row for each result. Those columns that are optional are there if the problem has them."""

    tags: Indices
    points: Points  # as evaluated: in a discrete space, a neighbour may stand in for a repeat
    scores: Scores  # They have no value if there are several objectives.
    constraints: Floats  # a column each, for those who model them; zeros for a failure
    residuals: Column = _optional()
    objectives: Floats = _optional()  # a column each, to be minimized
    numbers: Indices = _optional()  # of the trials of a noisy study
    seeds: Indices = _optional()  # A negative one is unknown, and differs from all others.
    pieces: Floats = _optional()  # the numbers of a series, of which the value is the largest
    levels: Indices = _optional()

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, which: Mask | Indices | slice) -> Self:
        return type(self)(*[a if a is ABSENT else a[which] for a in _columns(self)])

    def __add__(self, other: Self) -> Self:
        """The sum has the columns that both have."""
        pairs = zip(_columns(self), _columns(other), strict=True)
        return type(self)(
            *[ABSENT if a is ABSENT or b is ABSENT else np.concatenate([a, b]) for a, b in pairs]
        )

    @property
    def is_whole(self) -> Mask:
        """Which results have a value and all constraints, and so can be modelled."""
        is_partial = (self.scores[:, VALUE] == UNKNOWN) & (self.scores[:, VIOLATION] > 0)
        return np.asarray(~(is_partial | (self.constraints == UNKNOWN).any(axis=1)))

    def outputs(self) -> Floats:
        """The objectives and then the constraints, with NaN for those that are not known."""
        objectives = self.scores[:, VALUE] if self.objectives is ABSENT else self.objectives
        outputs = np.column_stack([objectives, self.constraints])
        return np.where((outputs == UNKNOWN) | failed(self.scores)[:, None], np.nan, outputs)

    def smooth_outputs(self) -> Floats:
        """As `outputs`, with the pieces of the value in its place. They are safe to square."""
        outputs = self.outputs()
        if self.pieces is not ABSENT:
            pieces = np.where(np.isnan(outputs[:, :1]), np.nan, self.pieces)
            outputs = np.hstack([pieces, outputs[:, 1:]])
        return summable(outputs)

    def as_foreign(self) -> Self:
        return replace(self, tags=np.full(len(self), FOREIGN))

    def best(self, count: int) -> Self:
        return self[ranking(self.scores)[:count]]


def _columns(table: Batch | Results) -> list[Any]:
    return list(vars(table).values())
