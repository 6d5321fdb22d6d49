"""What a cheap model's outputs lack, from points at which the costly model has been run too.

It is a Gaussian process of the difference (Kennedy and O'Hagan, 2000). So it is exact at those
points, and takes on the difference's slopes as they come close together.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from evotell.models.kernels import matern
from evotell.models.scales import TINY, Floats

LENGTH = 0.6  # times √D: the length scale, in the unit cube
OFFSET_VARIANCE, JITTER = 1.0, 1e-9
# An error may be a share of the output. That is 0 where an objective is, or a limit's excess is ±1.
ZEROS = (0, -1, 1)
LEAST_SIZE = 0.05  # of an output's largest size, so that one that crosses 0 has some there too


class Discrepancy:
    """The arrays have a row for each point. With `may_scale`, an error may grow with its output."""

    def __init__(self, points: Floats, cheap: Floats, costly: Floats, *, may_scale: bool) -> None:
        self._points, differences = points, np.nan_to_num(costly - cheap)
        self._factor = cho_factor(self._covariance(points) + JITTER * np.eye(len(points)))
        self._zeros, self._floors = np.full(cheap.shape[1], np.nan), np.ones(cheap.shape[1])
        least = self._deviance(differences, np.ones_like(cheap)) - 1e-6
        for zero in ZEROS if may_scale else ():
            sizes = np.nan_to_num(np.abs(cheap - zero))
            floors = np.maximum(LEAST_SIZE * sizes.max(axis=0), TINY**0.25)
            deviance = self._deviance(differences, np.maximum(sizes, floors))
            wins, least = deviance < least, np.minimum(deviance, least)
            self._zeros[wins], self._floors[wins] = zero, floors[wins]
        shares = differences / self._sizes(cheap)
        self._weights = cho_solve(self._factor, shares)
        self._scales = np.sqrt(np.maximum(np.mean(shares * self._weights, axis=0), 0))

    def corrected(self, points: Floats, cheap: Floats) -> Floats:
        return np.asarray(cheap + self._sizes(cheap) * (self._covariance(points) @ self._weights))

    def std(self, points: Floats, cheap: Floats) -> Floats:
        shared = self._covariance(points)
        explained = np.sum(shared * cho_solve(self._factor, shared.T).T, axis=1)
        left = np.sqrt(np.maximum(1 + OFFSET_VARIANCE - explained, 0))
        return np.asarray(self._sizes(cheap) * np.outer(left, self._scales))

    def _covariance(self, points: Floats) -> Floats:
        squares = cdist(points, self._points, "sqeuclidean") / (LENGTH**2 * points.shape[1])
        return OFFSET_VARIANCE + matern(squares)[0]

    def _sizes(self, cheap: Floats) -> Floats:
        return np.asarray(np.fmax(np.abs(cheap - self._zeros), self._floors))

    def _deviance(self, differences: Floats, sizes: Floats) -> Floats:
        shares = differences / sizes
        squares = np.sum(shares * cho_solve(self._factor, shares), axis=0)
        return np.asarray(len(sizes) * np.log(np.maximum(squares, TINY)) + 2 * np.log(sizes).sum(0))
