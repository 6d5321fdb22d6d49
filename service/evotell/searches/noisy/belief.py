"""What all the results so far say of the mean value and of the limits, anywhere in the cube."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from evotell.domain.geometry import Geometry
from evotell.searches.base import Recommendation
from evotell.searches.noisy.extremes import compressed_excesses, without_penalties
from evotell.searches.noisy.failure_rate import FailureRate
from evotell.searches.noisy.model import NoisyModel
from evotell.searches.results import Results
from evotell.searches.scores import VALUE, VIOLATION, Floats, Indices, Points, failed

CAUTION = 0.5  # standard deviations of the model, that are added to a point's mean value
MARGIN = 1.7  # standard deviations, that are added to its mean excess over each limit


class Belief:
    """Some result must have a value. `logs` are each model's parameters from its last fit."""

    def __init__(
        self, results: Results, space: Geometry, logs: Sequence[Floats | None], steps: int
    ) -> None:
        self.space, features = space, space.features(results.points)
        self._failures = FailureRate(features, failed(results.scores))
        outputs = results.outputs()
        is_known = ~np.isnan(outputs)
        outputs[is_known[:, 0], 0] = without_penalties(outputs[is_known[:, 0], 0])
        for excesses, known in zip(outputs.T[1:], is_known.T[1:], strict=True):
            if known.any():
                excesses[known] = compressed_excesses(features[known], excesses[known])
        self._models = [
            NoisyModel(features[known], values[known], results.seeds[known], last)
            if known.any()
            else None
            for values, known, last in zip(outputs.T, is_known.T, logs, strict=True)
        ]
        assert self._models[0]
        self.value, self.limits = self._models[0], list(filter(None, self._models[1:]))
        self._results = results[is_known[:, 0]]
        self.tried = self._results.points[self.value.rows.firsts]
        for limit in self.limits:
            limit.fit(steps, level=0)
        self.value.fit(steps, among=self.chances(self.tried) > 0.5)

    @property
    def logs(self) -> list[Floats | None]:
        return [model.process.theta if model else None for model in self._models]

    def chances(self, points: Points) -> Floats:
        """That the simulation succeeds, and that its means keep all limits."""
        features, chances = self.space.features(points), 1.0 - self.failing(points)
        for limit in self.limits:
            chances *= ndtr(-limit.mean(features) / (limit.process.std(features) + 1e-12))
        return chances

    def failing(self, points: Points) -> Floats:
        """1 where simulations fail clearly more often than they need to, and else 0."""
        return self._failures.is_high(self.space.features(points)).astype(float)

    def ranking(self, points: Points) -> Indices:
        """Best first, with caution: what is not known counts against a point."""
        features = self.space.features(points)
        violations = self._failures.is_high(features, MARGIN).astype(float)
        for limit in self.limits:
            violations += np.maximum(limit.bound(features, MARGIN), 0)
        return np.lexsort((self.value.bound(features, CAUTION), violations))

    def recommendation(self) -> Recommendation:
        """Of the trials at the best point, the one whose result is most like the mean."""
        point = self.tried[self.ranking(self.tried)[:1]]
        mean = float(self.value.mean(self.space.features(point))[0]) * self.value.scale
        there = self._results[(self._results.points == point).all(axis=1)]
        misses = np.abs(there.scores[:, VALUE] / 2 - mean / 2)
        typical = np.lexsort((misses, there.scores[:, VIOLATION] > 0))[0]
        return Recommendation(
            int(there.numbers[typical]), mean, self.value.noise * self.value.scale
        )
