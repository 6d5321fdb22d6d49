"""What every optimizer is: a state machine that proposes points and observes results."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from evotell.optimizers.inside import Inside
from evotell.optimizers.residuals import Column, column_of
from evotell.optimizers.scores import (
    UNKNOWN,
    VALUE,
    VIOLATION,
    Floats,
    Indices,
    Mask,
    Points,
    Scores,
    failed,
    no_scores,
    ranking,
)
from evotell.optimizers.state import Stateful

FOREIGN = -1  # the tag of a result that was not asked for: a start point, an import, a late one
MAX_COORDINATES = 500_000  # population × dimension, which keeps a state within tens of megabytes
MAX_RESIDUALS = 3_000_000  # results × residuals

T = TypeVar("T")


@dataclass(frozen=True)
class Problem(Stateful):
    """All that an optimizer is told of the study."""

    dimension: int
    budget: int
    seed: int
    workers: int = 1
    lockstep: bool = True  # then each batch is observed whole, in order, before the next
    levels: list[int] | None = None  # of each axis, 0 for a continuum
    choices: list[int] = field(default_factory=list)  # the axes whose levels have no order
    constraints: int = 0
    start: list[float] | None = None  # a known good point, whose result will come as FOREIGN
    residuals: int = 0  # how many each result has, if the optimizer is to be shown them
    offsets: list[float] | None = None  # from 0 to each positive linear range, in its widths
    log_lows: list[int] | None = None  # the least value of each integer on a log scale, or else 0
    objectives: int = 1

    @property
    def max_archive(self) -> int:
        """How many results a local model chooses from. Their residuals must fit in memory."""
        needed = 6 * (self.dimension + 1) * bool(self.residuals)
        return max(min(300, MAX_RESIDUALS // max(self.residuals, 1)), needed)

    @property
    def max_population(self) -> int:
        return min(MAX_COORDINATES // self.dimension, 5_000)


@dataclass(frozen=True)
class Options(Stateful):
    """An algorithm's settings. The service checks them against each field's `option`."""

    def check(self, problem: Problem) -> None:
        """Raise ValueError, starting with an option's name, if the state would grow too large."""
        population = getattr(self, "population", None) or 0
        if population > (most := problem.max_population // self.points_per_member):
            raise ValueError(
                f"population: must be at most {most} with {problem.dimension} free parameters, "
                f"got {population}"
            )

    @property
    def points_per_member(self) -> int:
        return 1


def option(default: Any, description: str, **bounds: float) -> Any:
    """A field of `Options`, with bounds named `ge`, `gt`, `le`, `lt` or `multiple_of`."""
    return field(default=default, metadata={"description": description, **bounds})


def _joined(first: T, second: T) -> T:
    columns = vars(first).items()
    return type(first)(**{name: np.concatenate([a, getattr(second, name)]) for name, a in columns})


@dataclass(frozen=True)
class Batch:
    """Proposed points. Each result comes back with its point's tag."""

    tags: Indices
    points: Points
    probes: Mask  # points in the box's corners, whose failure says nothing of the simulator

    def __add__(self, other: Self) -> Self:
        return _joined(self, other)


@dataclass(frozen=True)
class Results(Stateful):
    tags: Indices
    points: Points  # as evaluated: in a discrete space, a neighbour may stand in for a repeat
    scores: Scores
    constraints: Floats  # a column each, for those who model them; zeros for a failure

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, which: Mask | Indices | slice) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return _joined(self, other)

    @staticmethod
    def none(problem: Problem) -> "Results":
        points, constraints = np.empty((0, problem.dimension)), np.empty((0, problem.constraints))
        columns = (np.empty(0, dtype=np.intp), points, no_scores(), constraints)
        return FitResults(*columns, column_of([])) if problem.residuals else Results(*columns)

    @property
    def is_whole(self) -> Mask:
        """Which results have a value and all constraints, and so can be modelled."""
        is_partial = (self.scores[:, VALUE] == UNKNOWN) & (self.scores[:, VIOLATION] > 0)
        return np.asarray(~(is_partial | (self.constraints == UNKNOWN).any(axis=1)))

    def outputs(self) -> Floats:
        """The objectives and then the constraints, with NaN for those that are not known."""
        outputs = np.column_stack([self._objectives(), self.constraints])
        return np.where((outputs == UNKNOWN) | failed(self.scores)[:, None], np.nan, outputs)

    def _objectives(self) -> Floats:
        return self.scores[:, VALUE]

    def as_foreign(self) -> Self:
        return replace(self, tags=np.full(len(self), FOREIGN))

    def best(self, count: int) -> Self:
        return self[ranking(self.scores)[:count]]


@dataclass(frozen=True)
class FitResults(Results):
    """Added to plain results, they lose their residuals."""

    residuals: Column


@dataclass(frozen=True)
class FrontResults(Results):
    """Results with several objectives. Their scores have no value."""

    objectives: Floats  # a column each, to be minimized

    def _objectives(self) -> Floats:
        return self.objectives

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        none = Results.none(problem)
        objectives = np.empty((0, problem.objectives))
        return cls(none.tags, none.points, none.scores, none.constraints, objectives)


@dataclass(frozen=True)
class NoisyResults(Results):
    numbers: Indices  # of their trials
    seeds: Indices  # a negative one is unknown, and differs from all others

    @classmethod
    def empty(cls, problem: Problem) -> Self:
        none = Results.none(problem)
        return cls(none.tags, none.points, none.scores, none.constraints, none.tags, none.tags)


OptionsT = TypeVar("OptionsT", bound=Options)


class Optimizer(Stateful, ABC, Generic[OptionsT]):
    """Minimises over the unit cube. The first line of a subclass's docstring is shown to users."""

    options_type: ClassVar[type[Options]] = Options
    default_lockstep: ClassVar[bool] = True
    uses_residuals: ClassVar[bool] = False
    needs_lockstep: ClassVar[bool] = False

    def __init__(self, problem: Problem, options: OptionsT) -> None:
        self.problem = problem
        self.options = options
        self.rng = np.random.Generator(np.random.PCG64(problem.seed))
        self.used = 0  # points proposed so far
        self.generation = 0

    @abstractmethod
    def propose(self, count: int) -> Batch:
        """Propose at least one point; `count` workers are waiting.

        A batch may be larger than `count`, and may run past the budget: the rest waits.
        """

    @abstractmethod
    def observe(self, results: Results) -> None:
        """Learn from results. Without lockstep they are any subset, in any order."""

    @abstractmethod
    def inside(self) -> Inside: ...

    def set_budget(self, budget: int) -> None:
        self.problem = replace(self.problem, budget=budget)

    @property
    def progress(self) -> float:
        """The share of the budget that is used."""
        return min(self.used / self.problem.budget, 1.0)

    def uniform(self, count: int) -> Points:
        return self.rng.random((count, self.problem.dimension))

    def reseeded(self) -> Problem:
        """The problem with a new seed, for an optimizer within this one."""
        return replace(self.problem, seed=int(self.rng.integers(2**53)))

    def tagged(self, points: Points) -> Batch:
        """Number the points, and charge them to the budget."""
        tags = np.arange(self.used, self.used + len(points))
        self.used += len(points)
        return Batch(tags, points, np.zeros(len(points), dtype=bool))
