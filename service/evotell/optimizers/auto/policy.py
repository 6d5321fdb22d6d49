"""Which optimizer gets the next worker."""

from dataclasses import replace
from typing import Any

import numpy as np

from evotell.optimizers.auto.local import LocalSearch
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.cma.cma_es import WIDE, CmaEs, CmaEsOptions, usual_population
from evotell.optimizers.inside import Inside
from evotell.optimizers.shade.clshade import Clshade, ClshadeOptions

LOCAL, CMA_ES, CLSHADE = STAGES = range(3)

MAX_LOCAL_DIMENSION = 200
LOCAL_SHARE = 0.15  # of the evaluations so far, that restarts of the local search may fill up
LARGE_EFFORT = 2000  # the budget per dimension from which CLSHADE gets a turn
CMA_ES_SHARE = 0.55  # of such a budget


class Auto(Optimizer[Options]):
    """Chooses for you: a local search, then surrogate CMA-ES, then on a large budget CLSHADE."""

    default_lockstep = False

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.best = Results.none(problem)
        self.local = None if reason_to_skip_local(problem) else LocalSearch(self.share(), options)
        sigma = WIDE if self.local else None  # known points are the local search's to refine
        settings = CmaEsOptions(population=first_population(problem), sigma=sigma)
        self.cma_es = CmaEs(self.share(), settings)
        self.clshade: Clshade | None = None

    def propose(self, count: int) -> Batch:
        """The local search goes first. Workers that it has no use for serve the global one."""
        batch = self.tagged(self.uniform(0))
        if self.local:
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

    def global_search(self) -> tuple[int, Optimizer[Any]]:
        """CMA-ES keeps the turn for as long as its first run is making progress."""
        is_large = self.problem.budget >= LARGE_EFFORT * self.problem.dimension
        if not self.clshade and is_large and self.progress >= CMA_ES_SHARE and self.cma_es.restarts:
            self.clshade = Clshade(self.share(), ClshadeOptions(group_crossover="adaptive"))
        return (CLSHADE, self.clshade) if self.clshade else (CMA_ES, self.cma_es)

    def observe(self, results: Results) -> None:
        self.best = (self.best + results).best(1)
        foreign = results.tags == FOREIGN
        tags, stages = np.divmod(results.tags, len(STAGES))
        results = replace(results, tags=np.where(foreign, FOREIGN, tags))
        for stage, optimizer in enumerate([self.local, self.cma_es, self.clshade]):
            if optimizer and (its := foreign | (stages == stage)).any():
                optimizer.observe(results[its])

    def set_budget(self, budget: int) -> None:
        for optimizer in filter(None, [self.cma_es, self.clshade]):
            optimizer.set_budget(max(optimizer.used + budget - self.used, 1))
        super().set_budget(budget)
        if not self.local and not reason_to_skip_local(self.problem):
            self.local = LocalSearch(self.share(), self.options)
            if len(self.best):
                self.local.observe(self.best.as_foreign())

    def stamped(self, stage: int, batch: Batch) -> Batch:
        """With tags that say whose each result is."""
        self.used += len(batch.tags)
        return replace(batch, tags=batch.tags * len(STAGES) + stage)

    def share(self) -> Problem:
        """The problem for a stage: what is left of the budget, and a seed of its own."""
        left = max(self.problem.budget - self.used, 1)
        return replace(self.problem, budget=left, seed=int(self.rng.integers(2**53)))

    def inside(self) -> Inside:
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


def first_population(problem: Problem) -> int:
    """Up to three times the usual, where the budget allows: a large one sees past local minima."""
    usual = usual_population(problem.dimension)
    return min(max(usual, problem.budget // (40 * problem.dimension)), 3 * usual)


def reason_to_skip_local(problem: Problem) -> str | None:
    if any(problem.levels or []):
        return "not all parameters are continuous"
    if problem.dimension > MAX_LOCAL_DIMENSION:
        return f"there are over {MAX_LOCAL_DIMENSION} parameters"
    if problem.budget < 2 * problem.dimension + 2:
        return "the budget would not cover one step of a local search"
    return None
