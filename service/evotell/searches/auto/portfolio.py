"""Runs the searches of one row of the table side by side."""

from dataclasses import replace
from typing import Any

import numpy as np

from evotell.searches.auto.table import Stage, row_for
from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.correction import Correction, Lessons
from evotell.searches.inside import Inside
from evotell.searches.local.base import LocalSearch
from evotell.searches.penalties import penalties_as_failures
from evotell.searches.results import FOREIGN, Batch, Results
from evotell.searches.sampling import SpaceFilling
from evotell.searches.scores import failed

SLOTS = 64  # A tag is a search's own tag times this, plus the search's place among the members.


class Portfolio(Optimizer[Options]):
    """Chooses for you: a local search, then surrogate CMA-ES, then on a large budget CLSHADE."""

    default_lockstep = False
    uses_residuals = True
    stored, version = "best members sample", 1

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.best = problem.no_results()
        self.members: dict[str, Optimizer[Any]] = {}  # by class, in the order in which they joined
        self.sample = SpaceFilling(problem, options)
        self._enlist()

    @classmethod
    def type_for(cls, problem: Problem) -> type[Optimizer[Any]]:
        """A row with a single search needs no portfolio."""
        first, *others = row_for(problem).stages
        return cls if others else first.search

    def propose(self, count: int) -> Batch:
        """The local searches go first. Workers that they have no use for serve the global one."""
        if self._has_only_failures:  # No search can learn from those. All are shown what comes.
            batch = self.tagged(self.sample.propose(count).points)
            return replace(batch, tags=np.full(count, FOREIGN))
        local, broad = self._enlist()
        self._restart_if_due(local, broad)
        batch = self.tagged(self.uniform(0))
        for stage in local:
            batch += self._turn(stage, count - len(batch), local)
        if len(local) > 1 and not len(batch):  # The last may just have found a minimum to polish.
            batch = self._turn(local[0], count, local)
        return batch + self._turn(broad[-1], count - len(batch), local)

    def observe(self, results: Results) -> None:
        if not self.problem.residuals:  # A misfit is computed here, and so is never a penalty.
            results = penalties_as_failures(results, self.best)
        self.best = (self.best + results).best(1)
        is_foreign = results.tags == FOREIGN
        if self._has_only_failures:
            self.sample.observe(results[~is_foreign])
        tags, slots = np.divmod(results.tags, SLOTS)
        results = replace(results, tags=np.where(is_foreign, FOREIGN, tags))
        for slot, search in enumerate(self.members.values()):
            if (its := is_foreign | (slots == slot)).any():
                search.observe(results[its])

    def lessons(self) -> Lessons:
        return {k: v for search in self.members.values() for k, v in search.lessons().items()}

    def resume(self, correction: Correction) -> None:
        for search in self.members.values():
            search.resume(correction)

    def set_budget(self, budget: int) -> None:
        super().set_budget(budget)
        for search in self.members.values():
            search.set_budget(max(search.used + budget - self.used, 1))
        self._enlist()

    def inside(self) -> Inside:
        local, broad = self._stages()
        searches = [self._member(stage) for stage in local]
        if self._has_only_failures:
            inside = self.sample.inside()
            what = "a space-filling sample, since every trial so far has failed"
        elif busy := [s for s in searches if isinstance(s, LocalSearch) and not s.is_done]:
            inside = replace(busy[0].inside(), phase="local")
            what = "a local search, the quickest way down a smooth slope; CMA-ES takes the rest"
        else:
            title = broad[-1].title
            inside = replace(self._member(broad[-1]).inside(), phase=title.lower())
            what = f"{title}, since {broad[-1].reason or row_for(self.problem).reason}"
        inside = inside.including(self.best.points, self.best.scores)
        return replace(inside, notes=[f"Running {what}.", *inside.notes])

    @property
    def _has_only_failures(self) -> bool:
        return bool(failed(self.best.scores).any())

    @property
    def _effort(self) -> float:
        return self.problem.budget / self.problem.dimension

    def _member(self, stage: Stage) -> Optimizer[Any]:
        return self.members[stage.search.__name__]

    def _stages(self) -> tuple[list[Stage], list[Stage]]:
        """The row's local searches, and its global ones that have joined. The last has the turn."""
        stages = [s for s in row_for(self.problem).stages if s.search.__name__ in self.members]
        local = [stage for stage in stages if issubclass(stage.search, LocalSearch)]
        return local, stages[len(local) :]

    def _enlist(self) -> tuple[list[Stage], list[Stage]]:
        """Add the row's searches that are due. The row may change when the budget does."""
        before: Optimizer[Any] | None = None  # the global search that has the turn
        for stage in row_for(self.problem).stages:
            name = stage.search.__name__
            is_due = before is None or (before.has_converged and self.progress >= 1 - stage.share)
            if name not in self.members and is_due and self._effort >= stage.least_effort:
                self.members[name] = stage.search(self._share(stage), stage.options(self.problem))
            if name in self.members and not issubclass(stage.search, LocalSearch):
                before = self.members[name]
        return self._stages()

    def _share(self, stage: Stage) -> Problem:
        """The problem of a new member: what is left of the budget, and a seed of its own."""
        return replace(
            self.problem,
            budget=max(self.problem.budget - self.used, 1),
            seed=int(self.rng.integers(2**53)),
            start=None if len(self.best) else self.problem.start,  # Its result is not awaited.
            residuals=self.problem.residuals if stage.search.uses_residuals else 0,
        )

    def _restart_if_due(self, local: list[Stage], broad: list[Stage]) -> None:
        """Restarts end when a further global search has taken over."""
        searches = [s for s in map(self._member, local) if isinstance(s, LocalSearch)]
        if not searches or len(broad) > 1 or not all(search.is_done for search in searches):
            return
        if sum(search.used for search in searches) < local[0].share * self.used:
            searches[0].restart(self.best)

    def _turn(self, stage: Stage, count: int, local: list[Stage]) -> Batch:
        """Let one search propose, if any workers are left for it."""
        if count <= 0:
            return self.tagged(self.uniform(0))
        search, minimum = self._member(stage), self.best[:0]
        other = next((self._member(s) for s in local if s is not stage), None)
        if isinstance(other, LocalSearch) and self._effort < stage.hears_of_minima_below:
            minimum = other.minimum
        if isinstance(search, LocalSearch):  # It plans its last steps by what is really left.
            search.set_budget(search.used + self.problem.budget - self.used)
        if len(self.best):
            search.meet(self.best, minimum)
        batch = search.propose(count)
        self.used += len(batch)
        slot = list(self.members).index(stage.search.__name__)
        return replace(batch, tags=batch.tags * SLOTS + slot)
