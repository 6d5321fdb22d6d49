"""A fit models each residual, as DFO-LS does (Cartis, Fiala, Marteau and Roberts, 2019)."""

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.residual_model import ResidualModel
from evotell.searches.base import Problem
from evotell.searches.local.trust_region.descent import Descent
from evotell.searches.local.trust_region.local_model import LocalModel, nearest
from evotell.searches.local.trust_region.radii import next_radius_of_fit
from evotell.searches.results import Results
from evotell.searches.scores import UNKNOWN, VALUE, Floats, Indices, Mask, Points

POINTS_PER_PARAMETER = 4  # of the nearest results, that the residuals' model is fitted to
SHORTEST_PROBE, LONGEST_PROBE = 1e-4, 0.05  # Round-off spoils a shorter one, curvature a longer.
SIGNAL = 50  # A probe of the Jacobian should change the residuals by this many times their noise.
# A gain is negligible below these shares of the misfit, or of the misfit's rounding error.
NEGLIGIBLE, OF_ROUNDING = 1e-6, 0.3
# A fit is still falling if it comes below this share of its misfit within D + 10 trials.
STILL_FALLING, PATIENCE = 0.98, 10


class FitModel(LocalModel):
    """The objective comes from the residuals' model, and the limits from the plain one."""

    def __init__(self, centre: Results, archive: Results, geometry: Geometry) -> None:
        self.fit: ResidualModel | None = None
        self._rounding = 0.0  # of the misfit
        super().__init__(centre, archive, geometry)
        if (own := centre.residuals[0]) is None:
            return
        archive = archive[archive.residuals != None]  # noqa: E711
        steps = geometry.features(archive.points) - self.origin
        rows = nearest(steps, POINTS_PER_PARAMETER * (len(self.point) + 1))
        others = archive.residuals[rows]
        rises = np.reshape([other.values - own.values for other in others], (-1, len(own.values)))
        rounding = float(np.median([item.rounding for item in (own, *others)]))
        self.fit = ResidualModel(own.values, steps[rows], rises, rounding)
        self.prior, self.known_steps = self.fit.prior, steps[rows]
        self._rounding = 2 * rounding * np.sqrt(self.outputs[0] / len(own.values)) + rounding**2 / 2

    def least_gain(self, first_slope: float) -> float:
        return float(max(NEGLIGIBLE * self.outputs[0], OF_ROUNDING * self._rounding))

    def outputs_at(self, steps: Floats) -> Floats:
        outputs = super().outputs_at(steps)
        if self.fit:
            outputs[..., 0] = np.sum(self.fit.at(steps) ** 2, axis=-1)
        return outputs

    def slopes_at(self, step: Floats) -> Floats:
        slopes = super().slopes_at(step)
        if self.fit:
            slopes[0] = 2 * self.fit.at(step) @ self.fit.jacobian(step)
        return slopes

    def minimum_without_limits(
        self, start: Floats, free: Indices, low: Floats, high: Floats, radius: float
    ) -> Floats | None:
        return self.fit.minimum(start, free, low, high, radius) if self.fit else None

    def jacobian_probes(self) -> Points:
        """Central differences along the Jacobian's own axes, for the standard errors.

        A direction of little effect gets a long probe, so that rounding does not hide the effect.
        """
        is_inside: Mask = ~self.geometry.is_discrete & (self.point > 0) & (self.point < 1)
        is_inside &= self.geometry.is_active(self.point)
        if not (self.fit and is_inside.any()):
            return np.empty((0, len(self.point)))
        features = np.searchsorted(self.geometry.ordered, np.flatnonzero(is_inside))
        jacobian = self.fit.jacobian(np.zeros(len(self.origin)))[:, features]
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        lengths = SIGNAL * self.fit.noise / np.sqrt(np.maximum(squares, 1e-200))
        moves = np.zeros((len(features), len(self.point)))
        moves[:, is_inside] = (axes * np.clip(lengths, SHORTEST_PROBE, LONGEST_PROBE)).T
        return self.geometry.allowed(self.point + np.vstack([moves, -moves]))


class FitDescent(Descent):
    """Its region is a ball, as Levenberg-Marquardt steps need, and not a box."""

    model_type, norm, next_radius = FitModel, 2, staticmethod(next_radius_of_fit)
    stored, version = "mark marked_at", 1

    def __init__(self, problem: Problem, start: Points, radius: float) -> None:
        super().__init__(problem, start, radius)
        self.mark, self.marked_at = UNKNOWN, 0  # the misfit at its last clear gain, and when

    @property
    def is_stalled(self) -> bool:
        """Gauss-Newton steps are slow in a basin whose residuals stay large."""
        patience = len(self.start) + PATIENCE + len(self.pending)
        return self.used - self.marked_at > patience and not self.merit.penalties.any()

    def observe(self, result: Results) -> None:
        super().observe(result)
        if (misfit := float(result.scores[0, VALUE])) < STILL_FALLING * self.mark:
            self.mark, self.marked_at = misfit, self.used
