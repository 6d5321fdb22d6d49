"""Chooses the points of one round."""

import numpy as np

from evotell.searches.noisy.belief import Belief
from evotell.searches.scores import Floats, Points

RIVALS = 40  # the candidates that are likeliest to beat the leader
THOMPSON = 0.5  # the share of a round


def plan(
    belief: Belief, count: int, repeats: int, pending: Points, rng: np.random.Generator
) -> Points:
    """The leader; some by Thompson sampling; and those that best settle which point beats it."""
    points = np.vstack([candidates := _candidates(belief, rng), pending])
    features, failing = belief.space.features(points), belief.failing(points)
    means, covariance = belief.value.mean(features), belief.value.process.covariance(features)
    variances = belief.value.own_variance(means) / repeats

    draws = int(count * THOMPSON)
    violations = failing[:, None] + np.zeros(draws)
    for limit in belief.limits:
        violations += np.maximum(limit.draw(features, draws, rng), 0)
    chosen = [0, *np.lexsort((belief.value.draw(features, draws, rng), violations), axis=0)[0]]
    for row in [*range(len(candidates), len(points)), *chosen]:
        covariance = _after_evaluating(covariance, row, variances[row])
    chances = belief.chances(points)
    while len(chosen) < count:
        gains = _information(means, covariance, variances, chances)
        chosen.append(row := int(np.argmax(gains * (1 - failing))))
        covariance = _after_evaluating(covariance, row, variances[row])
    return points[chosen[:count]]


def _candidates(belief: Belief, rng: np.random.Generator) -> Points:
    """The first is the leader, which need not have been tried."""
    space, tried = belief.space, belief.tried[belief.ranking(belief.tried)]
    lengths = np.ones(space.dimension)
    lengths[space.ordered] = belief.value.process.rates[: len(space.ordered)] ** -0.5
    lengths = np.clip(lengths / np.median(lengths), 1 / 3, 3)

    def around(centres: Points, count: int, widest: float = 0.5) -> Points:
        sizes = widest * 10 ** rng.uniform(-1.4, 0, (count, 1))
        is_moved = rng.random((count, space.dimension)) < rng.choice([0.3, 1], (count, 1))
        points = rng.choice(centres, count) + is_moved * sizes * lengths * rng.normal(
            size=is_moved.shape
        )
        is_redrawn = space.is_discrete & (rng.random(points.shape) < 0.3 / space.dimension)
        return space.snap(np.where(is_redrawn, rng.random(points.shape), points))

    leaders = tried[:8]
    for widest in (0.2, 0.1, 0.1, 0.05, 0.03):
        between = space.snap(rng.dirichlet(np.ones(len(leaders)), 10) @ leaders)
        near = np.vstack([leaders, between, around(leaders[:3], 80, widest)])
        leaders = near[belief.ranking(near)[:8]]
    anywhere = space.snap(rng.random((300, space.dimension)))
    promising = anywhere[belief.ranking(anywhere)[:30]]
    better_half = tried[: len(tried) // 2 + 1]
    return np.vstack(
        [leaders[:1], around(leaders[:1], 120), around(better_half, 120), promising, anywhere[:20]]
    )


def _after_evaluating(covariance: Floats, row: int, variance: float) -> Floats:
    column = covariance[row]
    return np.asarray(covariance - np.outer(column, column) / (max(column[row], 0) + variance))


def _information(means: Floats, covariance: Floats, variances: Floats, chances: Floats) -> Floats:
    """How much each evaluation would tell of the differences between the leader and its rivals.

    This is most on the slopes, where there is a signal, and little on the flat bottom.
    """
    own = np.maximum(np.diag(covariance), 0)
    doubts = np.sqrt(np.maximum(own + own[0] - 2 * covariance[0], 1e-14))
    behind = np.minimum(np.maximum(means - means[0], 0) / doubts, 30)
    hopes = chances * doubts * np.exp(-(behind**2) / 2) / (1 + behind**2)
    rivals = np.argsort(-hopes)[:RIVALS]
    weights = hopes[rivals] / doubts[rivals] ** 2
    return np.asarray(weights @ (covariance[rivals] - covariance[0]) ** 2 / (own + variances))
