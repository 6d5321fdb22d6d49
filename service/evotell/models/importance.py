"""Which parameters matter, by a Gaussian process with a length scale for each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evotell.models.gaussian_process import GaussianProcess, standardized, white_noise
from evotell.models.sampling import far_apart
from evotell.models.scales import Floats

MOST_POINTS = 120
FOLDS = 5
SHUFFLES = 20
MOST_FLAGS = 12  # for the values of one choice; any further values look alike


@dataclass(frozen=True)
class Importance:
    shares: list[float]  # of each axis; they add up to 1
    explained: float  # the share of the variance that the model predicts for points it has not seen
    points: int


def importance(points: Floats, values: Floats, is_choice: NDArray[np.bool_]) -> Importance:
    """An axis's share is how much the predictions change when its coordinates are shuffled.

    A search crowds its points near the best one, where any model predicts well. So only the points
    that lie farthest apart are used.
    """
    rows = far_apart(points, MOST_POINTS, least_gap=0.02)
    points, values = points[rows], standardized(values[rows])
    menus = [np.unique(column)[:MOST_FLAGS] for column in points.T[is_choice]]

    def features(points: Floats) -> Floats:
        """Any two choices are equally far apart."""
        pairs = zip(points.T[is_choice], menus, strict=True)
        return np.hstack([points[:, ~is_choice], *(0.35 * (c[:, None] == m) for c, m in pairs)])

    def fitted(which: NDArray[np.bool_]) -> GaussianProcess:
        noises = [white_noise(int(which.sum()))]
        return GaussianProcess(features(points[which]), values[which], noises).fit(15)

    misses, folds = np.zeros(len(rows)), np.arange(len(rows)) % FOLDS
    for held_out in (folds == fold for fold in range(min(FOLDS, len(rows) - 1))):
        misses[held_out] = fitted(~held_out).mean(features(points[held_out])) - values[held_out]

    model, rng = fitted(folds >= 0), np.random.default_rng(0)
    usual, changes = model.mean(features(points)), np.zeros(points.shape[1])
    for axis in np.repeat(np.arange(len(changes)), max(SHUFFLES * 5 // len(changes), 3)):
        shuffled = points.copy()
        shuffled[:, axis] = rng.permutation(points[:, axis])
        changes[axis] += np.sum((model.mean(features(shuffled)) - usual) ** 2)
    explained = 1 - float(np.mean(misses**2)) if values.any() and changes.any() else 0.0
    return Importance((changes / (changes.sum() or 1)).tolist(), explained, len(rows))
