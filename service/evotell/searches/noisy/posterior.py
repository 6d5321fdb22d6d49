"""The posterior of the mean value, of each limit and of the failure rate, anywhere in the cube."""

import numpy as np
from scipy.special import ndtr

from evotell.domain import Domain
from evotell.searches.base import Recommendation
from evotell.searches.noisy.extremes import compressed_excesses, without_penalties
from evotell.searches.noisy.failure_rate import FailureRate
from evotell.searches.noisy.model import NoisyModel
from evotell.searches.results import Results
from evotell.searches.scores import VALUE, VIOLATION, Floats, Indices, Points, failed

CAUTION = 0.5  # standard deviations of the model, that are added to a point's mean value
MARGIN = 1.7  # standard deviations, that are added to its mean excess over each limit


class Posterior:
    """Some result must have a value. `thetas` are each model's parameters from its last fit."""

    def __init__(
        self, results: Results, domain: Domain, thetas: list[Floats | None], steps: int
    ) -> None:
        self.domain, features = domain, domain.features(results.points)
        self.failure_rate = FailureRate(features, failed(results.scores))
        self._models: list[NoisyModel | None] = []
        for values, theta in zip(results.outputs().T, thetas, strict=True):
            if not (known := ~np.isnan(values)).any():
                self._models.append(None)
                continue
            at, values, is_limit = features[known], values[known], bool(self._models)
            values = compressed_excesses(at, values) if is_limit else without_penalties(values)
            self._models.append(NoisyModel(at, values, results.seeds[known], theta))
        assert self._models[0]
        self.value, self.limits = self._models[0], list(filter(None, self._models[1:]))
        self._results = results[~np.isnan(results.outputs()[:, 0])]
        self.tried = self._results.points[self.value.rows.firsts]
        for limit in self.limits:
            limit.fit(steps, level=0)
        self.value.fit(steps, among=self.feasibility(self.tried) > 0.5)

    @property
    def thetas(self) -> list[Floats | None]:
        return [model.process.theta if model else None for model in self._models]

    def feasibility(self, points: Points) -> Floats:
        """The probability that the means keep all limits, or 0 where simulations often fail."""
        features = self.domain.features(points)
        product = np.where(self.failure_rate.is_high(features), 0, 1.0)
        for limit in self.limits:
            product *= ndtr(-limit.mean(features) / (limit.process.std(features) + 1e-12))
        return product

    def ranking(self, points: Points) -> Indices:
        """Best first, with caution: what is not known counts against a point."""
        features = self.domain.features(points)
        violations = self.failure_rate.is_high(features, MARGIN).astype(float)
        for limit in self.limits:
            violations += np.maximum(limit.bound(features, MARGIN), 0)
        return np.lexsort((self.value.bound(features, CAUTION), violations))

    def recommendation(self) -> Recommendation:
        """Of the trials at the best point, the one whose result is most like the mean."""
        point = self.tried[self.ranking(self.tried)[:1]]
        mean = float(self.value.mean(self.domain.features(point))[0]) * self.value.scale
        there = self._results[(self._results.points == point).all(axis=1)]
        misses = np.abs(there.scores[:, VALUE] / 2 - mean / 2)
        typical = np.lexsort((misses, there.scores[:, VIOLATION] > 0))[0]
        return Recommendation(int(there.numbers[typical]), mean, self.value.noise)
