"""A Gaussian process of a simulator's outputs over a whole space, in the outputs' own units."""

from copy import copy
from typing import Self

import numpy as np

from evotell.domain.geometry import CHOICE_DISTANCE, Geometry
from evotell.models.gaussian_process import GaussianProcess, Noise
from evotell.models.kernels import Kernel, cosine_basis, matern
from evotell.models.scales import SUMMABLE, TINY, Floats

# The prior on the length scales is wide, so that a few parameters may matter and the others not
# (Hvarfner, Hellsten and Nardi, 2024).
RATE_VARIANCE = 8.0
USUAL_NOISE, LEAST_NOISE = -7, -16  # logarithms of variances, where that of the values is 1
LEAST_STD = 1e-6  # of a prediction, as a share of that of the values
# A catalogue may be a list of codes, which have no order, unless it or all of them are this long.
MOST_CODES, MOST_CODES_IN_ALL = 32, 400
CLOSE_ROUNDS, REWEIGHTINGS, EMPHASES = 2, 3, (0.03, 10)


class Emulator:
    """Values in several columns share the length scales. `theta` may come from an earlier fit.

    A short catalogue has one length scale for its sizes, and one for each part's own effect.
    """

    def __init__(
        self, geometry: Geometry, points: Floats, values: Floats, theta: Floats | None = None
    ) -> None:
        self._geometry, ordered, levels = geometry, geometry.ordered, geometry.levels
        may_be_codes = geometry.is_catalogue & (levels > 2) & (levels <= MOST_CODES)
        may_be_codes &= levels[may_be_codes].sum() <= MOST_CODES_IN_ALL
        self._flagged = np.append(geometry.choices, np.flatnonzero(may_be_codes))
        is_first_flag = np.diff(geometry.flags(self._flagged)[0], prepend=-1) != 0
        groups = np.append(np.ones(len(ordered), bool), is_first_flag).cumsum() - 1
        self._kernel = Kernel(matern, RATE_VARIANCE, groups, self._additive_basis, power=1)
        self._mean, self._std = values.mean(axis=0), np.maximum(values.std(axis=0), 1 / SUMMABLE)
        self._features = geometry.features(points, self._flagged)
        self._values = (values - self._mean) / self._std
        self._emphasis: Floats | float = 1.0  # of each function of the additive basis
        self._condition(theta)

    @property
    def rates(self) -> Floats:
        """How quickly the outputs change along each axis, as one over a length squared."""
        axes = np.append(self._geometry.ordered, self._flagged)
        return np.bincount(axes, self.process.rates).astype(float)

    @property
    def noise(self) -> Floats:
        """The standard deviation of what the model takes for noise."""
        return np.asarray(np.sqrt(self.process.noise_weights[0]) * self._std)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The means and their standard deviations."""
        means, stds = self.process.predict(self._geometry.features(points, self._flagged))
        stds = np.multiply.outer(np.maximum(stds, LEAST_STD), self._std)
        return self._mean + self._std * means, stds

    def mean(self, points: Floats) -> Floats:
        features = self._geometry.features(points, self._flagged)
        return np.asarray(self._mean + self._std * self.process.mean(features))

    def left_out(self) -> tuple[Floats, Floats]:
        """As `predict`, for each known point from the others. The deviations include the noise."""
        means, stds = self.process.left_out()
        return self._mean + self._std * means, self._std * stds

    def fit_closely(self, steps: int) -> Self:
        """Give each axis's curve a variance of its own too, so that idle axes lose theirs."""
        geometry = self._geometry
        flagged = geometry.flags(geometry.choices)[0]
        for _ in range(CLOSE_ROUNDS):
            self.process.fit(steps // CLOSE_ROUNDS)
            for _ in range(REWEIGHTINGS):
                found, expected = self.process.evidence_for_trend()
                per_axis = (len(found) - len(flagged)) // max(len(geometry.ordered), 1)
                axes = np.append(np.repeat(geometry.ordered, per_axis), flagged)
                ratios = np.bincount(axes, found) / np.maximum(np.bincount(axes, expected), TINY)
                self._emphasis = np.clip(self._emphasis * np.sqrt(ratios[axes]), *EMPHASES)
                self._condition(self.process.theta)
        self.process.fit(steps // CLOSE_ROUNDS)
        return self

    def given(self, points: Floats, values: Floats) -> Self:
        """The same fitted kernel, with other results."""
        other = copy(self)
        other._features = self._geometry.features(points, self._flagged)
        other._values = (values - self._mean) / self._std
        other._condition(self.process.theta)
        return other

    def believe(self, points: Floats) -> None:
        """Take its own predictions there for results (Ginsbourger, Le Riche and Carraro, 2010)."""
        if len(points):
            features = self._geometry.features(points, self._flagged)
            self._values = np.concatenate([self._values, self.process.mean(features)])
            self._features = np.vstack([self._features, features])
            self._condition(self.process.theta)

    def _additive_basis(self, features: Floats) -> Floats:
        """A curve for each ordered axis, and an effect for each choice."""
        geometry, first = self._geometry, len(self._geometry.ordered)
        flags = features[:, first : first + len(geometry.flags(geometry.choices)[0])]
        basis = np.hstack([cosine_basis(features[:, :first]), flags / CHOICE_DISTANCE])
        return np.asarray(basis / np.sqrt(geometry.dimension) * self._emphasis)

    def _condition(self, theta: Floats | None) -> None:
        noise = Noise(np.eye(len(self._values)), USUAL_NOISE, LEAST_NOISE)
        self.process = GaussianProcess(self._features, self._values, [noise], theta, self._kernel)
