"""One plan: fit the models, evolve candidates on them, and pick those to simulate."""

import numpy as np
from scipy.spatial.distance import cdist

from evotell.domain import Domain
from evotell.models.scales import summable, typical_sizes
from evotell.searches.failures import is_among_failures
from evotell.searches.front import archive
from evotell.searches.front.criterion import DIRECTIONS, HypervolumeImprovement
from evotell.searches.front.optimist import Optimist
from evotell.searches.front.surrogates import Coordinates, Surrogates
from evotell.searches.front.variation import children
from evotell.searches.results import Results
from evotell.searches.scores import VIOLATION, Floats, Indices, Points, failed

# The models are fitted to so many results, or to three for each feature, up to the most.
TRAINING, PER_FEATURE, MOST_TRAINING = 120, 3, 360
LOCAL_SHARE = 0.65  # of the plans model only a part of the front, once there are more results
END_SHARE = 0.1  # of those take the part around one objective's best
# In choosing a model, errors count less in the half of the results that is far from the parents.
FAR_WEIGHT, MOST_COMPARED = 0.1, 200
LEAST_INFEASIBLE = 5  # points, that are the parents while none is feasible
GENERATIONS, CHILDREN, CHILDREN_PER_POINT = 4, 80, 4  # of the evolution on the models
UNIFORM = 200  # random candidates, that an optimist judges too
SHORTLIST = 12  # candidates, and two for each point wanted, get their exact improvement computed
# The least distance from known points is a random power of ten, and shrinks after so many results.
GAP_DECADES, GAP_SHRINKS_AFTER = (-3.5, -1.3), 100
UNSCREENED = 0.05  # the share of points that the models have no say in, in case they are wrong


class Planner:
    def __init__(
        self,
        results: Results,
        domain: Domain,
        views: list[Coordinates],
        rng: np.random.Generator,
        optimist: Optimist | None,
    ) -> None:
        """An `optimist` predicts the objectives in place of the local models."""
        self._optimist = optimist
        self._domain, self._rng, self._objectives = domain, rng, results.objectives.shape[1]
        self._features, self._has_failed = domain.features(results.points), failed(results.scores)
        results = results[~self._has_failed]
        outputs, features = summable(results.outputs()), domain.features(results.points)
        objectives, front = outputs[:, : self._objectives], archive.front_of(results)
        is_known = ~np.isnan(objectives).any(axis=1)
        self._criterion = HypervolumeImprovement(objectives[front], objectives[is_known], rng)

        if not len(front):
            front = np.argsort(results.scores[:, VIOLATION])[:LEAST_INFEASIBLE]
        rows, parents = self._choose_training(features, objectives, front)
        self._parents, self._training = results.points[parents], results.points[rows]
        distances = cdist(features[rows], features[parents[-MOST_COMPARED:]]).min(axis=1)
        weights = np.where(distances <= np.median(distances), 1, FAR_WEIGHT)
        self.models = Surrogates(views, self._training, outputs[rows], weights)
        sizes = typical_sizes(outputs[rows, self._objectives :])
        self._sizes = np.where(sizes > 0, sizes, 1)

    def _choose_training(
        self, features: Floats, objectives: Floats, front: Indices
    ) -> tuple[Indices, Indices]:
        """The rows to fit to, and the parents, among which each direction has its winner."""
        rng, criterion = self._rng, self._criterion
        size = min(max(TRAINING, PER_FEATURE * features.shape[1]), MOST_TRAINING)
        winners = front[criterion.winners]
        if len(features) <= size:
            return np.arange(len(features)), np.append(front, winners)
        if self._optimist or rng.random() > LOCAL_SHARE:
            return archive.spread(features, winners, size), np.append(front, winners)
        centre = rng.choice(winners if len(winners) else front)
        if len(winners) and rng.random() < END_SHARE:
            centre = front[objectives[front, rng.integers(self._objectives)].argmin()]
        near, far = archive.around(features, features[centre], size, rng)
        rows, near = np.append(near, far), np.append(near, centre)
        if len(directions := np.flatnonzero(np.isin(winners, near))):
            criterion.keep_directions(directions)
        return rows, np.append(np.intersect1d(front, near), winners[directions])

    def plan(self, count: int, pending: Points, margins: Floats) -> tuple[Points, float]:
        """The points, and the hypervolume that the best is expected to add.

        `pending` are out. A limit must seem to hold by its margin times its model's error.
        """
        rng, domain = self._rng, self._domain
        allowances = margins * self.models.errors[self._objectives :]
        expected, violations = self._predict(pending, 0 * allowances)
        self._criterion.expect(expected[violations == 0])
        avoided = domain.features(np.vstack([self._training, pending]))
        shrinking = min(1, GAP_SHRINKS_AFTER / len(self._features))
        least_gap = 10 ** rng.uniform(*GAP_DECADES) * np.sqrt(pending.shape[1]) * shrinking

        others = rng.permutation(self._training)[: len(self._parents) // 4 + 1]  # for diversity
        parents = np.vstack([self._parents, others])
        unscreened = domain.repaired(children(parents, count, rng))
        points, objectives, violations = pending[:0], expected[:0], violations[:0]
        for generation in range(GENERATIONS):
            new = children(parents, CHILDREN + CHILDREN_PER_POINT * count, rng)
            if self._optimist and not generation:
                new = np.vstack([new, rng.random((UNIFORM, domain.dimension))])
            new = np.unique(domain.allowed(new), axis=0)
            new = new[cdist(domain.features(new), avoided).min(axis=1) > least_gap]
            predicted, broken = self._predict(new, allowances)
            points, objectives = np.vstack([points, new]), np.vstack([objectives, predicted])
            violations = np.append(violations, broken)
            order, winners = self._rank(objectives, violations)
            parents = points[winners] if len(winners) else parents

        shortlist = order[: SHORTLIST + 2 * count]
        feasible = shortlist[violations[shortlist] == 0]
        gains = self._criterion.pick(objectives[feasible], count)
        picked = feasible[list(gains)]
        picked = np.append(picked, shortlist[violations[shortlist] > 0])[:count]
        screened = np.flatnonzero(rng.random(len(picked)) > UNSCREENED)
        unscreened[screened] = points[picked[screened]]
        return unscreened, max(gains.values(), default=0)

    def _predict(self, points: Points, allowances: Floats) -> tuple[Floats, Floats]:
        """The objectives, and by how much the constraints are broken or a failure is likely."""
        objectives, constraints = np.hsplit(self.models.predict(points), [self._objectives])
        objectives = self._optimist.predict(points) if self._optimist else objectives
        violations = np.sum(np.maximum(constraints + allowances, 0) / self._sizes, axis=1)
        fails = is_among_failures(self._domain.features(points), self._features, self._has_failed)
        return objectives, np.where(fails, violations + 1, violations)

    def _rank(self, objectives: Floats, violations: Floats) -> tuple[Indices, Indices]:
        """All candidates, best first; and the winners of the better half of the directions."""
        gains = self._criterion.by_direction(objectives)
        order = np.lexsort((-gains.max(axis=1), -np.maximum(gains, 0).sum(axis=1), violations))
        if not len(feasible := np.flatnonzero(violations == 0)):
            return order, order[:LEAST_INFEASIBLE]
        directions = np.argsort(-gains[feasible].max(axis=0))[: DIRECTIONS // 2]
        return order, feasible[gains[feasible].argmax(axis=0)[directions]]
