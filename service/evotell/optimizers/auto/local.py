"""The local stage of `auto`: a trust region, a quasi-Newton search, or one after the other.

The trust region needs the fewest evaluations to come near a minimum, and takes limits and discrete
parameters. The quasi-Newton search takes neither, but converges fully in a narrow valley. Where
that applies, the separable search follows it, and ends at once unless the parameters act alone.
"""

from dataclasses import replace

import numpy as np

from evotell.optimizers.auto.quasi_newton import QuasiNewton
from evotell.optimizers.auto.separable import SeparableSearch
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.inside import Inside
from evotell.optimizers.scores import better
from evotell.optimizers.trust_region.search import TrustRegion, TrustRegionOptions

TRUST_REGION, QUASI_NEWTON, SEPARABLE = SEARCHES = range(3)

MOST_FOR_TRUST_REGION, MOST_FOR_BOTH, MOST_FOR_QUASI_NEWTON = 40, 5, 200  # parameters
MOST_FOR_FIT, MOST_FOR_SEPARABLE = 100, 40
MOST_DISCRETE = 3  # parameters, in a problem without limits; with more, CMA-ES does better


class LocalSearch(Optimizer[Options]):
    """Proposes nothing while its points are out, or once it is done.

    A result whose tag is below `first_tag` was asked for by an earlier search, and is foreign.
    """

    def __init__(self, problem: Problem, options: Options, first_tag: int = 0) -> None:
        super().__init__(problem, options)
        self.first_tag = first_tag
        is_plain = not (problem.residuals or problem.constraints or any(problem.levels or []))
        self.trust_region = self.quasi_newton = self.separable = None
        if problem.dimension <= (MOST_FOR_BOTH if is_plain else _most_for_trust_region(problem)):
            self.trust_region = TrustRegion(self.reseeded(), _efforts(problem, is_plain=is_plain))
        if is_plain or not self.trust_region:
            self.quasi_newton = QuasiNewton(
                replace(problem, residuals=0), options, waits=bool(self.trust_region)
            )
        if is_plain and 1 < problem.dimension <= MOST_FOR_SEPARABLE:
            self.separable = SeparableSearch(self.reseeded(), options)

    @property
    def is_done(self) -> bool:
        searches = (self.trust_region, self.quasi_newton, self.separable)
        return all(search.is_done for search in searches if search)

    @property
    def minimum(self) -> Results:
        """The best point at which a search has converged, if there is one."""
        if self.quasi_newton:
            return self.quasi_newton.exact
        assert self.trust_region
        return self.trust_region.record()

    def set_budget(self, budget: int) -> None:
        super().set_budget(budget)
        if self.trust_region:
            self.trust_region.set_budget(self.trust_region.used + budget - self.used)

    def restart(self, rival: Results) -> None:
        """Begin again from a random point. The run ends early if it cannot beat the rival."""
        if self.quasi_newton:
            self.quasi_newton.restart(rival)
        elif self.trust_region:
            self.trust_region.extend()

    def propose(self, count: int) -> Batch:
        batch = self._polish(count)
        if self.trust_region and (idle := count - len(batch.tags)) > 0:
            batch += self._stamped(TRUST_REGION, self.trust_region.propose(idle))
        if not len(batch.tags):
            batch = self._polish(count)  # A descent may just have ended.
        if self.separable and (idle := count - len(batch.tags)) > 0:
            batch += self._stamped(SEPARABLE, self.separable.propose(idle))
        return batch

    def _polish(self, count: int) -> Batch:
        """The quasi-Newton search goes on from each record that the trust region has set."""
        if not self.quasi_newton:
            return self.tagged(self.uniform(0))
        record = self.trust_region.record() if self.trust_region else None
        if record and better(record.scores, self.quasi_newton.best.scores).all():
            self.quasi_newton.observe(record.as_foreign())
        return self._stamped(QUASI_NEWTON, self.quasi_newton.propose(count))

    def observe(self, results: Results) -> None:
        foreign = results.tags < self.first_tag
        tags, searches = np.divmod(results.tags - self.first_tag, len(SEARCHES))
        results = replace(results, tags=np.where(foreign, FOREIGN, tags))
        first = TRUST_REGION if self.trust_region else QUASI_NEWTON
        for number, search in enumerate([self.trust_region, self.quasi_newton]):
            if search and (its := np.where(foreign, first, searches) == number).any():
                search.observe(results[its])
        if self.separable:
            its = ~foreign & (searches == SEPARABLE)
            self.separable.observe(replace(results, tags=np.where(its, tags, FOREIGN)))

    def inside(self) -> Inside:
        searches = list(filter(None, [self.quasi_newton, self.trust_region, self.separable]))
        return next((search for search in searches if not search.is_done), searches[0]).inside()

    def _stamped(self, search: int, batch: Batch) -> Batch:
        self.used += len(batch.tags)
        return replace(batch, tags=self.first_tag + batch.tags * len(SEARCHES) + search)


def _most_for_trust_region(problem: Problem) -> int:
    return MOST_FOR_FIT if problem.residuals else MOST_FOR_TRUST_REGION


def _efforts(problem: Problem, *, is_plain: bool) -> TrustRegionOptions:
    """Without limits, other searches soon do better, so the trust region gets fewer evaluations."""
    size = problem.dimension + 1
    if is_plain:
        return TrustRegionOptions(longest_descent=8 * size, allowance=20 * size)
    allowance = max(200, (40 if problem.constraints or problem.residuals else 10) * size)
    return TrustRegionOptions(longest_descent=allowance, allowance=allowance)


def reason_to_skip_local(problem: Problem) -> str | None:
    is_continuous = not any(problem.levels or [])
    most = MOST_FOR_QUASI_NEWTON if is_continuous else _most_for_trust_region(problem)
    if len(problem.choices) == problem.dimension:
        return "all parameters are choices"
    has_models = problem.constraints or problem.residuals
    if not has_models and np.count_nonzero(problem.levels or []) > MOST_DISCRETE:
        return f"over {MOST_DISCRETE} parameters are discrete, and there are no limits to model"
    if problem.dimension > most:
        return f"there are over {most} parameters" + ", some of them discrete" * (not is_continuous)
    if problem.budget < (1 if problem.residuals else 2) * problem.dimension + 2:
        return "the budget would not cover one step of a local search"
    return None
