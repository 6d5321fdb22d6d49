"""Points that are chosen for what they will show, and not for their value.

The model's variance depends only on where the points lie, so the points that are still out count
too. That is how several workers get different points.
"""

from dataclasses import dataclass

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.taylor import Prior, Stencil
from evotell.searches.local.trust_region.local_model import NEAREST, LocalModel, nearest
from evotell.searches.results import Results
from evotell.searches.scores import Floats, Points, failed

RANDOM_DIRECTIONS = 20
MOST_OUT = 60  # of the points that are out, the nearest so many count
APART = 0.2  # of a step's length: how far it must end from a point that is out, or has failed


@dataclass(frozen=True)
class Surroundings:
    """What all descents share."""

    space: Geometry
    archive: Results
    out: Points
    rng: np.random.Generator

    def is_new(self, point: Points, origin: Points) -> bool:
        length = np.abs(point - origin).max()
        avoided = np.vstack([self.out, self.archive.points[failed(self.archive.scores)]])
        to_avoided, to_known = (
            np.abs(others - point).max(axis=1).min(initial=1)
            for others in (avoided, self.archive.points)
        )
        return bool(to_avoided >= APART * length and to_known > max(NEAREST, 1e-3 * length))


class Prober:
    """Without a model, the centre's own result is still out."""

    def __init__(self, centre: Points, model: LocalModel | None, around: Surroundings) -> None:
        self._model, self._around = model, around
        self._centre, self._origin = centre, around.space.features(centre)
        steps = around.space.features(around.out) - self._origin
        steps = steps[nearest(steps, MOST_OUT)]
        prior = Prior(noise=model.prior.noise if model else 0)
        self._stencil = Stencil(np.vstack([model.known_steps, steps]) if model else steps, prior)

    def for_slope(self, reach: Floats, enough: float) -> Points | None:
        """Along the direction whose slope is most in doubt, unless that doubt is small `enough`."""
        axes, doubt = np.flatnonzero(reach), self._stencil.slope_doubt()
        features = np.searchsorted(self._around.space.ordered, axes)
        variances, vectors = np.linalg.eigh(doubt[np.ix_(features, features)])
        if variances.max(initial=0) <= enough:
            return None
        directions = np.eye(len(axes))
        if doubt[features, features].max() < 0.9 * variances[-1]:  # No axis would do as well.
            directions = np.vstack([vectors[:, -1], directions])
        points, steps = self._candidates(self._centre, reach, directions)
        units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        doubts = np.sum(units @ doubt * units, axis=1)
        return self._choose(points, doubts) if doubts.max(initial=0) > enough / 2 else None

    def for_shape(self, middle: Points, reach: Floats) -> Points | None:
        """Where the model is most in doubt, at `reach` from `middle`."""
        count = int(np.count_nonzero(reach))
        random = self._around.rng.standard_normal((RANDOM_DIRECTIONS, count))
        random /= np.maximum(np.linalg.norm(random, axis=1, keepdims=True), NEAREST)
        points, steps = self._candidates(middle, reach, np.vstack([np.eye(count), random]))
        return self._choose(points, self._stencil.rise_doubts(steps)) if len(points) else None

    def _candidates(
        self, middle: Points, reach: Floats, directions: Floats
    ) -> tuple[Points, Floats]:
        """Both ways along each direction, except where a bound or another point is in the way."""
        around, moves = self._around, np.zeros((2 * len(directions), len(reach)))
        moves[:, reach > 0] = np.vstack([directions, -directions])
        points = around.space.snap(middle + reach * moves)
        units = np.where(reach > 0, reach, 1e-3)
        taken = np.vstack([around.out, around.archive.points]) / units
        taken = taken[np.abs(taken - middle / units).max(axis=1) < 3]
        gaps = np.linalg.norm(points[:, None] / units - taken, axis=2).min(axis=1, initial=1)
        steps = around.space.features(points) - self._origin
        is_useful = (gaps > APART) & (np.linalg.norm((points - middle) / units, axis=1) > 0.3)
        is_useful &= np.linalg.norm(steps, axis=1) > NEAREST
        return points[is_useful], steps[is_useful]

    def _choose(self, points: Points, doubts: Floats) -> Points:
        """Of those that would show nearly the most, the one that promises most."""
        points = self._around.rng.permutation(
            points[doubts >= doubts.max() - 0.2 * abs(doubts.max())]
        )
        if not self._model:
            return np.asarray(points[0])
        outputs = np.nan_to_num(self._model.predict(points))
        excesses = (np.maximum(outputs, 0) / self._model.slope_sizes)[:, 1:].sum(axis=1)
        weight = 1e6 if self._model.skips_infeasible else 2
        return np.asarray(
            points[np.argmin(outputs[:, 0] / self._model.slope_sizes[0] + weight * excesses)]
        )
