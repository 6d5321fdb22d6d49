"""Which parameters matter, by a Gaussian process with a length scale for each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

Floats = NDArray[np.float64]

MOST_POINTS = 120
FOLDS = 5
SHUFFLES = 20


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
    rows = _far_apart(points)
    points, values = points[rows], values[rows] / (np.abs(values[rows]).max() or 1)
    values = (values - values.mean()) / (values.std() or 1)
    misses, folds = np.zeros(len(rows)), np.arange(len(rows)) % FOLDS
    for held_out in (folds == fold for fold in range(min(FOLDS, len(rows) - 1))):
        model = _Model(points[~held_out], values[~held_out], is_choice)
        misses[held_out] = model.predict(points[held_out]) - values[held_out]

    model, rng = _Model(points, values, is_choice), np.random.default_rng(0)
    usual, changes = model.predict(points), np.zeros(points.shape[1])
    for axis in np.repeat(np.arange(len(changes)), max(SHUFFLES * 5 // len(changes), 3)):
        shuffled = points.copy()
        shuffled[:, axis] = rng.permutation(points[:, axis])
        changes[axis] += np.sum((model.predict(shuffled) - usual) ** 2)
    explained = 1 - float(np.mean(misses**2)) if values.any() and changes.any() else 0.0
    return Importance((changes / (changes.sum() or 1)).tolist(), explained, len(rows))


def _far_apart(points: Floats) -> list[int]:
    rows, gaps = [0], np.linalg.norm(points - points[0], axis=1)
    while len(rows) < MOST_POINTS and gaps.max() > 0.02:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[rows[-1]], axis=1))
    return rows


class _Model:
    """With a squared exponential kernel and noise, fitted by the marginal likelihood."""

    def __init__(self, points: Floats, values: Floats, is_choice: NDArray[np.bool_]) -> None:
        self._points, self._is_choice, self._mean = points, is_choice, values.mean()
        squares, values, n = self._squares(points), values - self._mean, len(values)

        def cost(logs: Floats) -> tuple[float, Floats]:
            """The negative log likelihood at the best amplitude, and its gradient."""
            self._rates, noise = np.exp(logs[:-1]), np.exp(logs[-1])
            kernel = np.exp(-squares @ self._rates)
            factor = cho_factor(kernel + noise * np.eye(n))
            self._weights = cho_solve(factor, values)
            variance = float(values @ self._weights) / n + 1e-12
            slope = cho_solve(factor, np.eye(n)) - np.outer(self._weights, self._weights) / variance
            by_rates = -np.tensordot(slope * kernel, squares) * self._rates
            total = n * np.log(variance) + 2 * np.log(np.diag(factor[0])).sum()
            return total, np.append(by_rates, noise * np.trace(slope))

        axes = points.shape[1]
        start, bounds = np.log([2 / axes] * axes + [0.01]), [(-9, 5)] * axes + [(-12, 3)]
        cost(minimize(cost, start, jac=True, bounds=bounds, options={"maxfun": 30}).x)

    def predict(self, points: Floats) -> Floats:
        return np.asarray(self._mean + np.exp(-self._squares(points) @ self._rates) @ self._weights)

    def _squares(self, points: Floats) -> Floats:
        """The squared distance on each axis. Any two choices are equally far apart."""
        steps = points[:, None] - self._points
        return np.where(self._is_choice, (steps != 0) / 4, steps**2)
