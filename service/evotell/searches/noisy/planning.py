"""Chooses the points of one round, by Thompson sampling and by the variance that they remove."""

import numpy as np

from evotell.searches.noisy.posterior import Posterior
from evotell.searches.scores import Floats, Points

THOMPSON = 0.5  # the share of a round
RIVALS = 40  # the candidates with the highest expected improvement over the incumbent
# The incumbent is sought by evolution on the model, with one generation for each step size.
STEP_SIZES, ELITE, PARENTS, MUTANTS, BLENDS = (0.2, 0.1, 0.1, 0.05, 0.03), 8, 3, 80, 10
WIDE_STEP, WIDE_MUTANTS = 0.5, 120  # Rivals are mutants of it and of the better tried points,
UNIFORM, BEST_UNIFORM, ANY_UNIFORM = 300, 30, 20  # and a few of many uniform points.
SIZE_DECADES = 1.4  # A mutant's step may be this many decades below the largest size.
MOST_STRETCH = 3  # An axis's length scale stretches or shrinks its steps by at most this factor.
MOVED_SHARES = (0.3, 1)  # A mutant moves a part of the axes, or all of them.
REDRAWN = 0.3  # Over D, this is the probability that it draws a discrete parameter anew.


def plan(
    posterior: Posterior, count: int, repeats: int, pending: Points, rng: np.random.Generator
) -> Points:
    """The incumbent; some by Thompson sampling; and those that best settle which point beats it."""
    points, value = np.vstack([candidates := _candidates(posterior, rng), pending]), posterior.value
    often_fails = posterior.failure_rate.is_high(features := posterior.domain.features(points))
    means, covariance = value.mean(features), value.process.covariance(features)
    noises = value.own_variance(means) / repeats

    draws = int(count * THOMPSON)
    violations = np.where(often_fails[:, None], 1, np.zeros(draws))
    for limit in posterior.limits:
        violations += np.maximum(limit.draw(features, draws, rng), 0)
    chosen = [0, *np.lexsort((value.draw(features, draws, rng), violations), axis=0)[0]]
    for row in [*range(len(candidates), len(points)), *chosen]:
        covariance = _after_evaluating(covariance, row, noises[row])
    feasibility = posterior.feasibility(points)
    while len(chosen) < count:
        reductions = _variance_reductions(means, covariance, noises, feasibility)
        chosen.append(row := int(np.argmax(np.where(often_fails, 0, reductions))))
        covariance = _after_evaluating(covariance, row, noises[row])
    return points[chosen[:count]]


def _candidates(posterior: Posterior, rng: np.random.Generator) -> Points:
    """The first is the incumbent: the best by the posterior, which need not have been tried."""
    domain, tried = posterior.domain, posterior.tried[posterior.ranking(posterior.tried)]
    lengths = np.ones(domain.dimension)
    lengths[domain.ordered] = posterior.value.process.rates[: len(domain.ordered)] ** -0.5
    lengths = np.clip(lengths / np.median(lengths), 1 / MOST_STRETCH, MOST_STRETCH)

    def mutants(parents: Points, count: int, largest: float) -> Points:
        shape = (count, domain.dimension)
        sizes = largest * 10 ** rng.uniform(-SIZE_DECADES, 0, (count, 1))
        sizes = np.where(rng.random(shape) < rng.choice(MOVED_SHARES, (count, 1)), sizes, 0)
        points = rng.choice(parents, count) + sizes * lengths * rng.normal(size=shape)
        is_redrawn = domain.is_discrete & (rng.random(shape) < REDRAWN / domain.dimension)
        return domain.allowed(np.where(is_redrawn, rng.random(shape), points))

    elite = tried[:ELITE]
    for size in STEP_SIZES:
        blends = domain.allowed(rng.dirichlet(np.ones(len(elite)), BLENDS) @ elite)
        near = np.vstack([elite, blends, mutants(elite[:PARENTS], MUTANTS, size)])
        elite = near[posterior.ranking(near)[:ELITE]]
    uniform = domain.allowed(rng.random((UNIFORM, domain.dimension)))
    promising = uniform[posterior.ranking(uniform)[:BEST_UNIFORM]]
    wide = [mutants(p, WIDE_MUTANTS, WIDE_STEP) for p in (elite[:1], tried[: len(tried) // 2 + 1])]
    return np.vstack([elite[:1], *wide, promising, uniform[:ANY_UNIFORM]])


def _after_evaluating(covariance: Floats, row: int, variance: float) -> Floats:
    column = covariance[row]
    return np.asarray(covariance - np.outer(column, column) / (max(column[row], 0) + variance))


def _variance_reductions(
    means: Floats, covariance: Floats, noises: Floats, feasibility: Floats
) -> Floats:
    """What each evaluation would tell of the differences between the incumbent and its rivals.

    A rival counts by its feasibility times an approximation of its expected improvement.
    """
    variances = np.maximum(np.diag(covariance), 0)
    std = np.sqrt(np.maximum(variances + variances[0] - 2 * covariance[0], 1e-14))
    z = np.minimum(np.maximum(means - means[0], 0) / std, 30)  # Beyond it, exp underflows.
    expected_improvement = feasibility * std * np.exp(-(z**2) / 2) / (1 + z**2)
    rivals = np.argsort(-expected_improvement)[:RIVALS]
    weights = expected_improvement[rivals] / std[rivals] ** 2
    return np.asarray(weights @ (covariance[rivals] - covariance[0]) ** 2 / (variances + noises))
