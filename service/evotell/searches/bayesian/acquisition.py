"""What a trial would be worth: its expected improvement, times its chance of being feasible.

All terms are logarithms, so that none vanishes (Ament, Daulton, Eriksson and others, 2023).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr

from evotell.domain.geometry import Geometry
from evotell.models.emulator import Emulator
from evotell.models.scales import TINY, summable
from evotell.searches.bayesian.models import Models
from evotell.searches.results import Results
from evotell.searches.scores import VIOLATION, Floats, Indices, Mask, Points, failed

FEWEST = 3  # results with a value, for it to be modelled
FAILURE_WEIGHT = 2  # The chance of success counts twice, since a failure teaches the models little.
MOST_LIMITS, BEST_RESULTS = 40, 20  # that are modelled, and by which those are chosen
NEGLIGIBLE = 1e-3  # an improvement, as a share of the standard deviation of the values
APART = (
    0.5  # A point keeps from each trial that is out by this share of that one's gap to a result.
)
LEAST_Z, MOST_Z = -1e5, 30  # Beyond these, the formula for the improvement loses its digits.


class Acquisition:
    """Until a result is feasible it seeks feasibility alone. It models only broken limits."""

    def __init__(self, results: Results, geometry: Geometry, models: Models) -> None:
        points, outputs = results.points, summable(results.outputs())
        has_failed, has_value = failed(results.scores), ~np.isnan(outputs[:, 0])
        self._value: Emulator | None = None
        self._limits: Emulator | None = None
        self._failures: Emulator | None = None
        self.negligible = -np.inf  # the worth of a trial that promises next to nothing
        is_feasible = results.scores[has_value, VIOLATION] == 0
        if is_feasible.any() and has_value.sum() >= FEWEST:
            known = points[has_value]
            self._value, warp = models.warped("value", geometry, known, outputs[has_value, 0])
            values = warp.apply(outputs[has_value, 0])
            self._value.believe(points[~has_value])
            self._best = float(values[is_feasible].min())
            self.negligible = float(np.log(NEGLIGIBLE * values.std() + TINY))
        if len(columns := _limits_to_model(results)):
            excesses = outputs[~has_failed][:, 1 + columns]
            self._limits = models.of_limits(geometry, points[~has_failed], excesses)
        if has_failed.any():
            self._failures = models.plain("failures", geometry, points, np.where(has_failed, 1, -1))
        self.rates = next(
            (model.rates for model in (self._value, self._limits) if model),
            np.ones(geometry.dimension),
        )
        self._geometry, self._known = geometry, points
        self._tried = {point.tobytes() for point in points}
        self._out, self._radii = self._scaled(points[:1])[:0], np.empty(0)

    def __call__(self, points: Points) -> Floats:
        logs = self._log_feasibility(points)
        if self._value:
            logs += log_expected_improvement(*self._value.predict(points), self._best)
        return np.where(self._is_taken(points), -np.inf, logs)

    def expect(self, points: Points) -> None:
        """Count these trials, which are out, as if they had come back as predicted."""
        if not len(points):
            return
        scaled = self._scaled(points)
        self._out = np.vstack([self._out, scaled])
        gaps = cdist(scaled, self._scaled(self._known)).min(axis=1)
        self._radii = np.append(self._radii, APART * gaps)
        if self._value:
            is_likely = self._log_feasibility(points) > np.log(0.5)
            self._best = float(self._value.predict(points)[0][is_likely].min(initial=self._best))
        for model in filter(None, (self._value, self._limits)):
            model.believe(points)

    def _scaled(self, points: Points) -> Floats:
        """Features, in which an axis without effect adds next to nothing to a distance."""
        geometry = self._geometry
        axes = np.append(geometry.ordered, geometry.flags(geometry.choices)[0])
        return np.asarray(geometry.features(points) * np.sqrt(self.rates[axes]))

    def _is_taken(self, points: Points) -> Mask:
        is_tried = np.array([point.tobytes() in self._tried for point in points])
        if not len(self._out):
            return is_tried
        return np.asarray(is_tried | (cdist(self._scaled(points), self._out) <= self._radii).any(1))

    def _log_feasibility(self, points: Points) -> Floats:
        logs = np.zeros(len(points))
        if self._limits:
            means, stds = self._limits.predict(points)
            logs += log_ndtr(-means / stds).sum(axis=1)
        if self._failures:
            means, stds = self._failures.predict(points)
            logs += FAILURE_WEIGHT * log_ndtr(-means / np.hypot(stds, self._failures.noise))
        return logs


def _limits_to_model(results: Results) -> Indices:
    """Of the limits that have been broken, those that the best results come nearest to breaking."""
    excesses = results.best(len(results)).outputs()[:, 1:]
    broken = np.flatnonzero((excesses > 0).any(axis=0))
    worst = np.nan_to_num(excesses[:BEST_RESULTS, broken], nan=-np.inf).max(axis=0)
    return np.sort(broken[np.argsort(-worst, kind="stable")[:MOST_LIMITS]])


def log_expected_improvement(means: Floats, stds: Floats, best: float) -> Floats:
    """The logarithm of std·(φ(z) + z·Φ(z)), with the factor exp(-z²/2) taken out (eq. 9)."""
    gains = np.maximum(best - means, LEAST_Z * stds)
    stds = np.maximum(stds, gains / MOST_Z)
    z = gains / stds
    rest = 1 / np.sqrt(2 * np.pi) + z * erfcx(-z / np.sqrt(2)) / 2
    return np.asarray(np.log(stds) - z * z / 2 + np.log(rest))
