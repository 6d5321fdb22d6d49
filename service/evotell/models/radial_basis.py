"""Cubic radial basis functions: a cheap model that passes through its points."""

import numpy as np
from scipy.spatial.distance import cdist

from evotell.models.scales import Floats

TREND = 1e3  # the weight of the polynomial, which is so large that it is fitted almost freely
RIDGE = 1e-7  # keeps the matrix invertible when points coincide
POINTS_PER_AXIS = 2.5  # that are needed to fit the squares as well


class RadialBasis:
    """With a polynomial of each axis and its square. One inverse serves any number of outputs."""

    def __init__(self, points: Floats) -> None:
        self._centre = points.mean(axis=0)
        self._radius = np.sqrt(np.square(points - self._centre).sum(axis=1).mean()) or 1
        self._points = (points - self._centre) / self._radius
        self._has_squares = len(points) >= POINTS_PER_AXIS * points.shape[1] + 3
        self._inverse = np.linalg.inv(self.basis(points) + RIDGE * np.eye(len(points)))

    def basis(self, points: Floats) -> Floats:
        """A row for each point. Its product with the `coefficients` is the prediction."""
        ours, theirs = self._points, (points - self._centre) / self._radius
        distances = cdist(theirs, ours)
        trend = 1 + theirs @ ours.T + (theirs**2 @ ours.T**2 if self._has_squares else 0)
        return np.asarray(distances * distances * distances + TREND * trend)

    def coefficients(self, values: Floats) -> Floats:
        return self._inverse @ values

    def left_out(self, values: Floats) -> Floats:
        """What the other points predict for each one (Rippa, 1999). A column holds an output."""
        return np.asarray(values - self.coefficients(values) / np.diag(self._inverse)[:, None])
