"""The objective and the limits near one point, as the nearest results show them."""

from functools import cached_property

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.taylor import ROUNDING_NOISES, Prior, Stencil, Taylor, likeliest_prior
from evotell.searches.failures import Plane, separating_plane
from evotell.searches.results import Results
from evotell.searches.scores import Floats, Indices, Points, failed

MOST_POINTS = 130  # of a model, whose cost grows as their cube
NEAREST = 1e-9  # A point that is nearer to the centre shows nothing but round-off.
HUGE, MOST_LOG = 1e50, 30  # Outputs and rises of their logarithms are cut here, lest they overflow.
NEGLIGIBLE = 1e-5  # a gain, as a share of the value or of the first slope
FEWEST_FAILURES, FAILING_SHARE = 3, 0.25  # of the nearest results; fewer may have come at random


def outputs_of(results: Results) -> Floats:
    return np.clip(results.outputs(), -HUGE, HUGE)


def _columns_of(results: Results) -> Floats:
    return np.clip(results.smooth_outputs(), -HUGE, HUGE)


def nearest(steps: Floats, count: int) -> Indices:
    distances = np.linalg.norm(steps, axis=1)
    order = np.argsort(distances, kind="stable")
    return np.asarray(order[distances[order] > NEAREST][:count])


class LocalModel:
    """Steps are from the centre, among the geometry's features. Outputs are as in `outputs_of`."""

    def __init__(self, centre: Results, archive: Results, geometry: Geometry) -> None:
        self.point, self.geometry, self.outputs = centre.points[0], geometry, outputs_of(centre)[0]
        self.origin = geometry.features(self.point)
        steps, has_failed = geometry.features(archive.points) - self.origin, failed(archive.scores)
        self._steps, self._has_failed = steps, has_failed
        archive, steps, n = archive[~has_failed], steps[~has_failed], len(self.point)
        count = int(0.8 * (n + 1) * (n + 4))  # about twice as many as determine a quadratic
        rows = nearest(steps, min(count, MOST_POINTS))
        self._at_centre = _columns_of(centre)[0]
        self.pieces = len(self._at_centre) - len(self.outputs) + 1  # of the objective
        steps, rises = steps[rows], _columns_of(archive[rows]) - self._at_centre
        self._heights = _heights_for_logs(steps, self._at_centre, rises, self.pieces)
        self._is_log = self._heights != 0
        rises[:, self._is_log] = np.log1p(rises[:, self._is_log] / self._heights[self._is_log])
        self.prior = likeliest_prior(steps, rises, Prior(), may_have_kinks=True)
        self._taylor = Taylor(steps, rises, self.prior)
        # Where results that break a limit leave the objective out, only the others show its slope.
        self.skips_infeasible = bool(np.isnan(rises[:, 0]).any())
        self.known_steps = steps if np.isnan(self.outputs[0]) else steps[~np.isnan(rises[:, 0])]

    def least_gain(self, first_slope: float) -> float:
        return float(NEGLIGIBLE * min(abs(self.outputs[0]), first_slope))

    def predict(self, points: Points) -> Floats:
        return self.outputs_at(self.geometry.features(points) - self.origin)

    def outputs_at(self, steps: Floats) -> Floats:
        columns = self.columns_at(steps)
        columns[..., self.pieces - 1] = columns[..., : self.pieces].max(axis=-1)
        return columns[..., self.pieces - 1 :]

    def slopes_at(self, step: Floats) -> Floats:
        """A row for each output. The objective's is that of its largest piece."""
        slopes = self.column_slopes_at(step)
        if self.pieces > 1:
            slopes[self.pieces - 1] = slopes[np.argmax(self.columns_at(step)[: self.pieces])]
        return slopes[self.pieces - 1 :]

    def columns_at(self, steps: Floats) -> Floats:
        rises = self._taylor.rises(steps)
        from_logs = self._heights * np.expm1(np.minimum(rises, MOST_LOG))
        return np.asarray(self._at_centre + np.where(self._is_log, from_logs, rises))

    def column_slopes_at(self, step: Floats) -> Floats:
        from_logs = self._heights * np.exp(np.minimum(self._taylor.rises(step), MOST_LOG))
        return self._taylor.slopes(step) * np.where(self._is_log, from_logs, 1)[:, None]

    def minimum_without_limits(
        self, start: Floats, free: Indices, low: Floats, high: Floats, radius: float
    ) -> Floats | None:
        """The best move of the `free` features, if the model has a way of its own to find it."""
        return None

    @cached_property
    def failure_plane(self) -> Plane | None:
        """The edge of a region in which trials fail, as the results near the centre show it."""
        failures, successes = self._steps[self._has_failed], self._steps[~self._has_failed]
        size = len(self.origin) + 1  # points, that determine a plane
        has_failed = nearest(np.vstack([failures, successes]), 3 * size) < len(failures)
        if has_failed.sum() < max(FEWEST_FAILURES, FAILING_SHARE * len(has_failed)):
            return None
        successes = np.vstack([0 * self.origin, successes[nearest(successes, 4 * size)]])
        return separating_plane(successes, failures[nearest(failures, 2 * size)])

    @cached_property
    def slope_sizes(self) -> Floats:
        """Dividing by these takes the user's units out of a step."""
        slopes = self.slopes_at(np.zeros(len(self.origin)))[:, : len(self.geometry.ordered)]
        return np.asarray(np.maximum(np.linalg.norm(slopes, axis=1), 1 / HUGE))


def _heights_for_logs(steps: Floats, outputs: Floats, rises: Floats, pieces: int) -> Floats:
    """Masses and stresses follow power laws, so an output's log is modelled if that is likelier.

    The user's output is 0 where the objective is 0, or where a limit's excess is ±1. This gives the
    centre's height above that level for each output that is to be a log, and 0 for the others.
    """
    heights = np.zeros(len(outputs))
    if not len(steps):
        return heights
    stencil = Stencil(steps, Prior(noise=ROUNDING_NOISES[0]))
    least = stencil.deviance(np.nan_to_num(rises))
    for side in (-1, 1):
        height = np.append(outputs[:pieces], outputs[pieces:] - side)
        with np.errstate(all="ignore"):
            logs = np.log1p(rises / height)
        has_log = np.isfinite(logs).all(axis=0) & (height * side < 0)
        logs = np.where(has_log, logs, 0)
        deviance = stencil.deviance(logs * np.nan_to_num(height)) + 2 * logs.sum(axis=0)
        wins = has_log & (deviance < least)
        heights, least = np.where(wins, height, heights), np.where(wins, deviance, least)
    return heights
