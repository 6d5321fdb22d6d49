"""One plan: fit the models, evolve candidates on them, and pick those to simulate."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from evotell.domain.geometry import Geometry
from evotell.models.scales import typical_sizes
from evotell.searches.failures import is_among_failures
from evotell.searches.front import archive
from evotell.searches.front.criterion import RAYS, Criterion
from evotell.searches.front.surrogates import Coordinates, Surrogates
from evotell.searches.front.variation import children
from evotell.searches.results import Results
from evotell.searches.scores import VIOLATION, Floats, Indices, Points, failed

TRAINING = 120  # results, or more if there are many parameters
LOCAL_SHARE = 0.65  # of the plans, once there are more results than that
ROUNDS = 4
UNSCREENED = 0.05  # the share of points that the models have no say in, in case they are wrong


class Planner:
    def __init__(
        self,
        results: Results,
        space: Geometry,
        coordinates: Sequence[Coordinates],
        rng: np.random.Generator,
    ) -> None:
        self._space, self._rng, self._objectives = space, rng, results.objectives.shape[1]
        self._features, self._has_failed = space.features(results.points), failed(results.scores)
        results = results[~self._has_failed]
        outputs, features = archive.outputs_of(results), space.features(results.points)
        objectives, front = outputs[:, : self._objectives], archive.front_of(results)
        is_known = ~np.isnan(objectives).any(axis=1)
        self._criterion = Criterion(objectives[front], objectives[is_known], rng)

        leaders = front if len(front) else np.argsort(results.scores[:, VIOLATION])[:5]
        rows, leaders = self._choose_training(features, objectives, leaders)
        self._parents = results.points[leaders]
        self._training = results.points[rows]
        distances = cdist(features[rows], features[leaders[-200:]]).min(axis=1)
        weights = np.where(distances <= np.median(distances), 1, 0.1)
        self.models = Surrogates(coordinates, self._training, outputs[rows], weights)
        sizes = typical_sizes(outputs[rows, self._objectives :])
        self._sizes = np.where(sizes > 0, sizes, 1)

    def _choose_training(
        self, features: Floats, objectives: Floats, leaders: Indices
    ) -> tuple[Indices, Indices]:
        """The rows to fit to, and the parents. A point that leads on a ray is listed again."""
        rng, criterion = self._rng, self._criterion
        size = min(max(TRAINING, 3 * features.shape[1]), 3 * TRAINING)
        owners = leaders[criterion.owners]
        if len(features) <= size:
            return np.arange(len(features)), np.append(leaders, owners)
        if rng.random() > LOCAL_SHARE:
            return archive.spread(features, owners, size), np.append(leaders, owners)
        centre = rng.choice(owners if len(owners) else leaders)
        if len(owners) and rng.random() < 0.1:
            centre = leaders[objectives[leaders, rng.integers(self._objectives)].argmin()]
        rows = archive.around(features, features[centre], size, rng)
        near = np.append(rows[: size * 2 // 3], centre)
        if len(rays := np.flatnonzero(np.isin(owners, near))):
            criterion.keep_rays(rays)
        return rows, np.append(np.intersect1d(leaders, near), owners[rays])

    def plan(self, count: int, pending: Points, margins: Floats) -> Points:
        """`pending` are out. A limit must seem to hold by its margin times its model's error."""
        rng, space = self._rng, self._space
        allowances = margins * self.models.errors[self._objectives :]
        expected, violations = self._predict(pending, 0 * allowances)
        self._criterion.expect(expected[violations == 0])
        avoided = space.features(np.vstack([self._training, pending]))
        shrinking = min(1, 100 / len(self._features))
        least_gap = 10 ** rng.uniform(-3.5, -1.3) * np.sqrt(pending.shape[1]) * shrinking

        others = rng.permutation(self._training)[: len(self._parents) // 4 + 1]
        parents = np.vstack([self._parents, others])
        unscreened = space.snap(children(parents, count, rng))
        points, objectives, violations = pending[:0], expected[:0], violations[:0]
        for _ in range(ROUNDS):
            new = np.unique(space.snap(children(parents, 80 + 4 * count, rng)), axis=0)
            new = new[cdist(space.features(new), avoided).min(axis=1) > least_gap]
            predicted, broken = self._predict(new, allowances)
            points, objectives = np.vstack([points, new]), np.vstack([objectives, predicted])
            violations = np.append(violations, broken)
            order, winners = self._rank(objectives, violations)
            parents = points[winners] if len(winners) else parents

        shortlist = order[: 12 + 2 * count]
        feasible = shortlist[violations[shortlist] == 0]
        picked = feasible[self._criterion.pick(objectives[feasible], count)]
        picked = np.append(picked, shortlist[violations[shortlist] > 0])[:count]
        screened = np.flatnonzero(rng.random(len(picked)) > UNSCREENED)
        unscreened[screened] = points[picked[screened]]
        return unscreened

    def _predict(self, points: Points, allowances: Floats) -> tuple[Floats, Floats]:
        """The objectives, and by how much the constraints are broken or a failure is likely."""
        objectives, constraints = np.hsplit(self.models.predict(points), [self._objectives])
        violations = np.sum(np.maximum(constraints + allowances, 0) / self._sizes, axis=1)
        fails = is_among_failures(self._space.features(points), self._features, self._has_failed)
        return objectives, violations + fails

    def _rank(self, objectives: Floats, violations: Floats) -> tuple[Indices, Indices]:
        """All candidates, best first; and those that win the rays with the most to gain."""
        gains = self._criterion.ray_gains(objectives)
        order = np.lexsort((-gains.max(axis=1), -np.maximum(gains, 0).sum(axis=1), violations))
        if not len(feasible := np.flatnonzero(violations == 0)):
            return order, order[:5]
        rays = np.argsort(-gains[feasible].max(axis=0))[: RAYS // 2]
        return order, feasible[gains[feasible].argmax(axis=0)[rays]]
