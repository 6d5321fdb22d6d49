"""Gaussian process regression (Rasmussen and Williams, 2006, chapters 2 and 5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize

from evotell.models.kernels import SMOOTH, Kernel
from evotell.models.scales import TINY, Floats

OFFSET_VARIANCE = 4  # of the constant that all values share
JITTER = 1e-8  # the share that is added to a diagonal, to keep it positive definite
USUAL_RATE = 6  # over the number of axes; two random points then have a correlation of about 0.6
# The bounds of the fit, on the logarithms of the rates and of each term's weight.
RATE_BOUNDS, SMOOTH_BOUNDS, TREND_BOUNDS, MOST_NOISE = (-9, 8), (-9, 8), (-12, 6), 6
MEAN_RATE_VARIANCE, WEIGHT_VARIANCE = 4, 16  # of the normal priors on those logarithms


@dataclass(frozen=True)
class Noise:
    """A covariance of the values that is no part of the function. Its weight is fitted."""

    pattern: Floats  # a row and a column for each value
    usual: float = -5  # the logarithm of the weight, before any data
    least: float = -14
    is_local: bool = False  # whether it is multiplied by the function's correlation


class GaussianProcess:
    """The function is stationary with a rate for each axis, plus a trend.

    `theta` holds the logarithms of the rates, of the weights of those two, and of each noise's.
    The points should lie in the unit cube, and the values have about mean 0 and variance 1.
    Values in several columns are independent functions that share `theta`.
    """

    def __init__(
        self,
        points: Floats,
        values: Floats,
        noises: Sequence[Noise],
        theta: Floats | None = None,
        kernel: Kernel = SMOOTH,
    ) -> None:
        self._points, self._values, self._noises, self._kernel = points, values, noises, kernel
        self._groups = np.arange(points.shape[1]) if kernel.groups is None else kernel.groups
        self._axes = int(self._groups.max()) + 1
        self._basis = kernel.basis(points)
        self._trend = (self._basis @ self._basis.T) ** kernel.power
        rates = [np.log(USUAL_RATE / self._axes)] * self._axes
        self._usual = np.array([*rates, 0, -1, *(noise.usual for noise in noises)])
        self._condition(self._usual if theta is None else theta)

    @property
    def rates(self) -> Floats:
        """One over the square of each axis's length scale."""
        return np.exp(self.theta[: self._axes])

    @property
    def noise_weights(self) -> Floats:
        return np.exp(self.theta[self._axes + 2 :])

    def fit(self, steps: int, *, also_afresh: bool = False) -> Self:
        """From the present `theta`, and if wanted from the prior's too. The likelier end stays."""
        noises = [(noise.least, MOST_NOISE) for noise in self._noises]
        bounds = [*[RATE_BOUNDS] * self._axes, SMOOTH_BOUNDS, TREND_BOUNDS, *noises]
        options = {"maxiter": steps, "maxfun": 2 * steps}
        ends = [
            minimize(self.cost, start, jac=True, bounds=bounds, options=options)  # type: ignore[call-overload]
            for start in [self.theta, self._usual][: 1 + also_afresh]
        ]
        self._condition(min(ends, key=lambda end: end.fun).x)
        return self

    def mean(self, points: Floats) -> Floats:
        return np.asarray(self._with_known(points)[0] @ self._alpha)

    def std(self, points: Floats) -> Floats:
        return self.predict(points)[1]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean, and the standard deviation of the function's value without the noise."""
        shared, own = self._with_known(points)
        explained = np.square(self._explained(shared.T)).sum(axis=0)
        return shared @ self._alpha, np.sqrt(np.maximum(own - explained, 0))

    def covariance(self, points: Floats) -> Floats:
        basis = self._kernel.basis(points)
        prior = self._prior(self._correlation(points, points)[0], basis @ basis.T)
        explained = self._explained(self._with_known(points)[0].T)
        return np.asarray(prior - explained.T @ explained)

    def draw(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A column for each function that is drawn from the posterior."""
        shared, own = self._with_known(points)
        ridged = self.covariance(points) + np.diag(JITTER * own)
        root = cholesky(ridged, lower=True, check_finite=False)
        draws = root @ rng.normal(size=(len(points), count))
        return np.asarray((shared @ self._alpha)[:, None] + draws)

    def left_out(self) -> tuple[Floats, Floats]:
        """Each value as the others predict it, with the standard deviation of that (eq. 5.12)."""
        precisions = np.diag(lapack.dpotri(self._factor, lower=True)[0])
        return self._values - self._alpha / precisions, 1 / np.sqrt(precisions)

    def evidence_for_trend(self) -> Floats:
        """For each function of the basis, the square of its fitted part, and what was expected.

        Their ratio says how its variance should change (MacKay, 1992). The trend must be linear.
        """
        return np.array(
            [(self._alpha @ self._basis) ** 2, np.square(self._explained(self._basis)).sum(0)]
        )

    def deviance(self, columns: Floats) -> Floats:
        """Of other values at the same points, each at its likeliest scale, up to a constant."""
        squares = np.square(self._explained(columns)).sum(axis=0)
        return np.asarray(len(columns) * np.log(np.maximum(squares, TINY)))

    def _explained(self, columns: Floats) -> Floats:
        return np.asarray(solve_triangular(self._factor, columns, lower=True, check_finite=False))

    def _correlation(self, these: Floats, those: Floats) -> tuple[Floats, Floats]:
        roots = np.sqrt(self.rates)[self._groups]
        these, those = (these - those[0]) * roots, (those - those[0]) * roots
        squares = np.square(these).sum(axis=1)[:, None] - 2 * these @ those.T
        squares += np.square(those).sum(axis=1)
        return self._kernel.correlation(np.maximum(squares, 0, out=squares))

    def _prior(self, correlations: Floats | float, products: Floats) -> Floats:
        smooth, trend = np.exp(self.theta[self._axes : self._axes + 2])
        trends = products**self._kernel.power
        return np.asarray(smooth * correlations + trend * trends + OFFSET_VARIANCE)

    def _with_known(self, points: Floats) -> tuple[Floats, Floats]:
        """The prior's covariances of these points with the known ones, and their own variances."""
        basis = self._kernel.basis(points)
        shared = self._prior(self._correlation(points, self._points)[0], basis @ self._basis.T)
        return shared, self._prior(1, np.einsum("ij,ij->i", basis, basis))

    def _condition(self, theta: Floats) -> tuple[list[Floats], Floats]:
        """Condition on the values. It returns the terms, and the slopes of the correlation."""
        self.theta = theta
        correlation, slopes = self._correlation(self._points, self._points)
        noises = [n.pattern * correlation if n.is_local else n.pattern for n in self._noises]
        terms = [correlation, self._trend, *noises]
        total: Floats = np.full(correlation.shape, float(OFFSET_VARIANCE))
        for weight, term in zip(np.exp(theta[self._axes :]), terms, strict=True):
            total += weight * term
        total[np.diag_indices_from(total)] *= 1 + JITTER
        self._factor = cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
        self._alpha = cho_solve((self._factor, True), self._values, check_finite=False)
        return terms, slopes

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Twice the negative log posterior, and its gradient (Rasmussen and Williams, eq. 5.9)."""
        (terms, slopes), points, n = self._condition(theta), self._points, self._axes
        weights, alphas = np.exp(theta[n:]), self._alpha.reshape(len(points), -1)
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        inverse = inverse + inverse.T - np.diag(np.diag(inverse))
        by_kernel = inverse - alphas @ alphas.T / alphas.shape[1]
        local = (
            w * e.pattern for w, e in zip(weights[2:], self._noises, strict=True) if e.is_local
        )
        by_pair = by_kernel * slopes * sum(local, weights[0])  # These terms depend on the rates.
        squares = by_pair.sum(axis=1) @ points**2 - np.sum(points * (by_pair @ points), axis=0)
        by_weight = [np.vdot(by_kernel, term) for term in terms]
        gradient = np.append(-self.rates * np.bincount(self._groups, squares), weights * by_weight)
        misfit = np.vdot(self._values, self._alpha) / alphas.shape[1]
        cost = misfit + 2 * np.log(np.diag(self._factor)).sum()

        offsets = theta - self._usual
        common = offsets[:n].mean()
        of_rates = (offsets[:n] - common) / self._kernel.rate_variance
        prior_slope = np.append(
            of_rates + common / MEAN_RATE_VARIANCE / n, offsets[n:] / WEIGHT_VARIANCE
        )
        return float(cost + offsets @ prior_slope), gradient + 2 * prior_slope


def white_noise(count: int) -> Noise:
    return Noise(np.eye(count))


def standardized(values: Floats) -> Floats:
    values = values / (np.abs(values).max() or 1)  # Otherwise their squares might overflow.
    return np.asarray((values - values.mean()) / (values.std() or 1))
