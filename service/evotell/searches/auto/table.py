"""Which searches `auto` runs: the first row that fits the problem decides."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.cma.cma_es import WIDE, CmaEs, CmaEsOptions, usual_population
from evotell.searches.front.search import FrontSearch
from evotell.searches.local.quasi_newton import QuasiNewton, QuasiNewtonOptions
from evotell.searches.local.trust_region.search import TrustRegion, TrustRegionOptions
from evotell.searches.noisy.evolution import NoisyEvolution
from evotell.searches.noisy.search import NoisySearch
from evotell.searches.papers.shade.clshade import Clshade, ClshadeOptions

LOCAL_SHARE = 0.15
LEAST_ALLOWANCE = 200  # evaluations of a trust region that no other local search follows
# CMA-ES begins with a larger population, which is less often caught in a local minimum, if the
# budget leaves it enough generations for each parameter.
GENERATIONS_PER_PARAMETER, MOST_TIMES_THE_USUAL = 40, 3


@dataclass(frozen=True)
class Stage:
    """A search and its part in a row. An effort is a budget for each parameter."""

    search: type[Optimizer[Any]]
    options: Callable[[Problem], Options] = lambda _: Options()
    # A local search is restarted while the local searches have had less than this share of the
    # evaluations. A further global search takes over for this last share of the budget.
    share: float = 0
    least_effort: float = 0  # that it needs to take part
    hears_of_minima_below: float = math.inf  # effort; a larger one can afford to find them twice
    title: str = ""  # of a global search, for users
    reason: str = ""  # why it takes over


@dataclass(frozen=True)
class Row:
    fits: Callable[[Problem], object]
    stages: tuple[Stage, ...]
    reason: str = "the local search has ended"  # why the first global search has the turn


def _trust_region(allowance: int, longest_descent: int | None = None) -> Stage:
    """Both numbers are evaluations for each parameter."""

    def options(problem: Problem) -> Options:
        size = problem.dimension + 1
        if longest_descent:
            return TrustRegionOptions(longest_descent * size, allowance * size)
        return TrustRegionOptions(*[max(allowance * size, LEAST_ALLOWANCE)] * 2)

    return Stage(TrustRegion, options, LOCAL_SHARE)


def _cma_es(sigma: float | None) -> Stage:
    def options(problem: Problem) -> Options:
        usual = usual_population(problem.dimension)
        affordable = problem.budget // (GENERATIONS_PER_PARAMETER * problem.dimension)
        return CmaEsOptions(min(max(usual, affordable), MOST_TIMES_THE_USUAL * usual), sigma)

    return Stage(CmaEs, options, hears_of_minima_below=200, title="CMA-ES")


_CLSHADE = Stage(
    Clshade,
    lambda _: ClshadeOptions(group_crossover="adaptive"),
    share=0.45,
    least_effort=2000,
    title="CLSHADE",
    reason="the budget is large and CMA-ES has had its share",
)
_ONLY_GLOBAL = (_cma_es(sigma=None), _CLSHADE)
_GLOBAL = (_cma_es(sigma=WIDE), _CLSHADE)  # Known points are the local search's to refine.
_GLOBAL_FOR_A_FIT = (replace(_GLOBAL[0], hears_of_minima_below=math.inf), _CLSHADE)
_QUASI_NEWTON = Stage(QuasiNewton, lambda _: QuasiNewtonOptions(), LOCAL_SHARE)
_POLISH = Stage(QuasiNewton, lambda _: QuasiNewtonOptions(polishes=True), LOCAL_SHARE)


def _discrete(problem: Problem) -> int:
    return int(problem.domain.is_discrete.sum())


ROWS = (
    Row(lambda p: p.objectives > 1, (Stage(FrontSearch),)),
    Row(lambda p: p.is_noisy and p.dimension <= 30 and p.constraints <= 10, (Stage(NoisySearch),)),
    Row(lambda p: p.is_noisy, (Stage(NoisyEvolution),)),
    Row(lambda p: not len(p.domain.ordered), _ONLY_GLOBAL, "all parameters are choices"),
    Row(
        lambda p: _discrete(p) > 3 and not (p.constraints or p.residuals),
        _ONLY_GLOBAL,
        "over 3 parameters are discrete, and there are no limits to model",
    ),
    Row(
        lambda p: p.budget < (1 if p.residuals else 2) * p.dimension + 2,
        _ONLY_GLOBAL,
        "the budget would not cover one step of a local search",
    ),
    Row(lambda p: p.residuals and p.dimension <= 100, (_trust_region(40), *_GLOBAL_FOR_A_FIT)),
    Row(lambda p: p.constraints and p.dimension <= 40, (_trust_region(40), *_GLOBAL)),
    Row(lambda p: _discrete(p) and p.dimension <= 40, (_trust_region(10), *_GLOBAL)),
    Row(_discrete, _ONLY_GLOBAL, "there are too many parameters to model, some of them discrete"),
    Row(lambda p: p.dimension <= 5, (_POLISH, _trust_region(20, longest_descent=8), *_GLOBAL)),
    Row(lambda p: p.dimension <= 200, (_QUASI_NEWTON, *_GLOBAL)),
    Row(lambda _: True, _ONLY_GLOBAL, "there are over 200 parameters"),
)


def row_for(problem: Problem) -> Row:
    return next(row for row in ROWS if row.fits(problem))
