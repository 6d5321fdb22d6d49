"""Which optimizer gets the next worker."""

from dataclasses import replace
from typing import Any

import numpy as np

from evotell.analysis.sampling import far_from
from evotell.optimizers.auto.local import LocalSearch, reason_to_skip_local
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.cma.cma_es import WIDE, CmaEs, CmaEsOptions, usual_population
from evotell.optimizers.inside import Inside
from evotell.optimizers.penalties import penalties_as_failures
from evotell.optimizers.scores import better, failed
from evotell.optimizers.shade.clshade import Clshade, ClshadeOptions

LOCAL, CMA_ES, CLSHADE = STAGES = range(3)

LOCAL_SHARE = 0.15  # of the evaluations so far, that restarts of the local search may fill up
SMALL_EFFORT = 200  # the budget per dimension below which CMA-ES does not polish a known minimum
LARGE_EFFORT = 2000  # the budget per dimension from which CLSHADE gets a turn
CMA_ES_SHARE = 0.55  # of such a budget
CANDIDATES = 8  # Each space-filling point is the best of this many.
AVOIDED = 500  # It keeps away from this many of the latest points.


class Auto(Optimizer[Options]):
    """Chooses for you: a local search, then surrogate CMA-ES, then on a large budget CLSHADE."""

    default_lockstep = False
    uses_residuals = True

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.best = Results.none(problem)
        self.tried = self.best.points  # for as long as all trials have failed
        self.local: LocalSearch | None = None
        self.first_local_tag = 0
        self.add_local_search()
        sigma = WIDE if self.local else None  # Known points are the local search's to refine.
        settings = CmaEsOptions(population=first_population(problem), sigma=sigma)
        self.cma_es = CmaEs(replace(self.share(), residuals=0), settings)
        self.clshade: Clshade | None = None

    @classmethod
    def from_format_1(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        """Its local search is replaced by a new one, which goes on from the best result."""
        used = attributes["local"]["attributes"]["used"] if attributes["local"] else 0
        best = attributes["best"]["attributes"]
        return attributes | {"local": None, "first_local_tag": used, "tried": best["points"]}

    @property
    def nothing_has_worked(self) -> bool:
        return bool(failed(self.best.scores).any())

    def propose(self, count: int) -> Batch:
        """The local search goes first. Workers that it has no use for serve the global one."""
        if self.nothing_has_worked:
            return self.fill_space(count)
        self.add_local_search()
        batch = self.tagged(self.uniform(0))
        if self.local:
            self.local.set_budget(self.local.used + self.problem.budget - self.used)
            is_due = self.local.used < LOCAL_SHARE * self.used and not self.clshade
            if self.local.is_done and is_due:
                self.local.restart(rival=self.best)
            batch += self.stamped(LOCAL, self.local.propose(count))
        if (idle := count - len(batch.tags)) > 0:
            stage, optimizer = self.global_search()
            if not optimizer.used and len(self.best):
                optimizer.observe(self.best.as_foreign())
            batch += self.stamped(stage, optimizer.propose(idle))
        return batch

    def fill_space(self, count: int) -> Batch:
        """No search can learn from failures alone. Whichever result comes is shown to all."""
        points = self.uniform(count)
        for row in range(min(count, AVOIDED)):
            points[row] = far_from(self.tried, self.uniform(CANDIDATES))
            self.tried = np.vstack([self.tried, points[row]])[-AVOIDED:]
        return replace(self.tagged(points), tags=np.full(count, FOREIGN))

    def add_local_search(self) -> None:
        """At the start, or once a larger budget allows it."""
        if not self.local and not reason_to_skip_local(self.problem):
            self.local = LocalSearch(self.share(), self.options, self.first_local_tag)
            if len(self.best):
                self.local.observe(self.best.as_foreign())

    def global_search(self) -> tuple[int, Optimizer[Any]]:
        """CMA-ES keeps the turn for as long as its first run is making progress."""
        effort = self.problem.budget / self.problem.dimension
        if (
            not self.clshade
            and effort >= LARGE_EFFORT
            and self.progress >= CMA_ES_SHARE
            and self.cma_es.restarts
        ):
            self.clshade = Clshade(
                replace(self.share(), residuals=0), ClshadeOptions(group_crossover="adaptive")
            )
        is_exact = self.local and not any(self.problem.levels or [])
        minimum = (
            self.local.minimum
            if self.local and is_exact and (effort < SMALL_EFFORT or self.problem.residuals)
            else None
        )
        if minimum and self.cma_es.is_rediscovering(minimum):
            self.cma_es.restart()
        return (CLSHADE, self.clshade) if self.clshade else (CMA_ES, self.cma_es)

    def observe(self, results: Results) -> None:
        self.add_local_search()
        if not self.problem.residuals:  # A misfit is computed here, and so is never a penalty.
            results = penalties_as_failures(results, self.best)
        before, self.best = self.best, (self.best + results).best(1)
        tried = [self.tried, results.points[results.tags != FOREIGN]]
        self.tried = np.vstack(tried)[-AVOIDED:] if self.nothing_has_worked else self.tried[:0]
        foreign = results.tags == FOREIGN
        tags, stages = np.divmod(results.tags, len(STAGES))
        results = replace(results, tags=np.where(foreign, FOREIGN, tags))
        for stage, optimizer in enumerate([self.local, self.cma_es, self.clshade]):
            if optimizer and (its := foreign | (stages == stage)).any():
                optimizer.observe(results[its])
        # In a fit, the global search only has to find a basin. Gauss-Newton steps do the rest.
        is_global = self.best.tags[0] != FOREIGN and self.best.tags[0] % len(STAGES) != LOCAL
        if self.local and self.problem.residuals and is_global and _has_gained(before, self.best):
            self.local.observe(self.best.as_foreign())

    def set_budget(self, budget: int) -> None:
        for optimizer in filter(None, [self.cma_es, self.clshade]):
            optimizer.set_budget(max(optimizer.used + budget - self.used, 1))
        super().set_budget(budget)
        self.add_local_search()

    def stamped(self, stage: int, batch: Batch) -> Batch:
        """With tags that say whose each result is."""
        self.used += len(batch.tags)
        return replace(batch, tags=batch.tags * len(STAGES) + stage)

    def share(self) -> Problem:
        """The problem for a stage: what is left of the budget, and a seed of its own."""
        left = max(self.problem.budget - self.used, 1)
        start = None if len(self.best) else self.problem.start  # Its result is in, and not awaited.
        return replace(self.reseeded(), budget=left, start=start)

    def inside(self) -> Inside:
        if self.nothing_has_worked:
            note = "Running a space-filling sample, since every trial so far has failed."
            return Inside(0, "sample", self.best.points, self.best.scores, [note])
        optimizer: Optimizer[Any]
        if self.local and not self.local.is_done:
            phase, optimizer = "local", self.local
            why = "a local search, the quickest way down a smooth slope; CMA-ES takes spare workers"
        elif self.clshade:
            phase, optimizer = "clshade", self.clshade
            why = "CLSHADE, since the budget is large and CMA-ES has had its share"
        else:
            phase, optimizer = "cma-es", self.cma_es
            skipped = None if self.local else reason_to_skip_local(self.problem)
            why = f"CMA-ES, since {skipped or 'the local search has ended'}"
        inside = optimizer.inside().including(self.best.points, self.best.scores)
        return replace(inside, phase=phase, notes=[f"Running {why}.", *inside.notes])


def _has_gained(before: Results, after: Results) -> bool:
    return bool(better(after.scores, before.scores * (1 - 1e-4)).all())


def first_population(problem: Problem) -> int:
    """Up to three times the usual size. A large one is less often caught in a local minimum."""
    usual = usual_population(problem.dimension)
    return min(max(usual, problem.budget // (40 * problem.dimension)), 3 * usual)
