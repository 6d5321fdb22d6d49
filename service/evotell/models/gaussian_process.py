"""Gaussian process regression (Rasmussen and Williams, 2006, chapters 2 and 5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from evotell.models.scales import Floats

OFFSET_VARIANCE = 4  # of the constant that all values share
JITTER = 1e-8  # the share that is added to a diagonal, to keep it positive definite
USUAL_RATE = 6  # over the number of axes; two random points then have a correlation of about 0.6
# The bounds of the fit, on the logarithms of the rates and of each term's weight.
RATE_BOUNDS, SMOOTH_BOUNDS, TREND_BOUNDS, MOST_NOISE = (-9, 8), (-9, 8), (-12, 6), 6
# The normal priors' variances: of a log rate about their mean, of that mean, and of a log weight.
RATE_VARIANCE, MEAN_RATE_VARIANCE, WEIGHT_VARIANCE = 1.5, 4, 16


@dataclass(frozen=True)
class Noise:
    """A covariance of the values that is no part of the function. Its weight is fitted."""

    pattern: Floats  # a row and a column for each value
    usual: float = -5  # the logarithm of the weight, before any data
    least: float = -14
    is_local: bool = False  # whether it is multiplied by the function's correlation


class GaussianProcess:
    """The function is a squared exponential with a rate for each axis, plus a quadratic trend.

    `theta` holds the logarithms of the rates, of the weights of those two, and of each noise's.
    The points should lie in the unit cube, and the values have about mean 0 and variance 1.
    """

    def __init__(
        self, points: Floats, values: Floats, noises: Sequence[Noise], theta: Floats | None = None
    ) -> None:
        self._points, self._values, self._noises = points, values, noises
        self._axes = points.shape[1]
        self._trend = self._quadratic(points, points)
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

    def fit(self, steps: int) -> Self:
        noises = [(noise.least, MOST_NOISE) for noise in self._noises]
        bounds = [*[RATE_BOUNDS] * self._axes, SMOOTH_BOUNDS, TREND_BOUNDS, *noises]
        options = {"maxiter": steps, "maxfun": 2 * steps}
        self._condition(minimize(self.cost, self.theta, jac=True, bounds=bounds, options=options).x)  # type: ignore[call-overload]
        return self

    def mean(self, points: Floats) -> Floats:
        return np.asarray(self._kernel(points, self._points) @ self._alpha)

    def std(self, points: Floats) -> Floats:
        """Of the function's value at each point, without the noise."""
        smooth, trend = np.exp(self.theta[self._axes : self._axes + 2])
        squares = np.square(1 + 12 * np.square(points - 0.5).sum(axis=1) / self._axes)
        prior = smooth + trend * squares + OFFSET_VARIANCE
        explained = np.square(self._explained(points)).sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(prior - explained, 0)))

    def covariance(self, points: Floats) -> Floats:
        explained = self._explained(points)
        return np.asarray(self._kernel(points, points) - explained.T @ explained)

    def draw(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A column for each function that is drawn from the posterior."""
        ridge = np.diag(JITTER * np.diag(self._kernel(points, points)))
        root = cholesky(self.covariance(points) + ridge, lower=True, check_finite=False)
        return np.asarray(self.mean(points)[:, None] + root @ rng.normal(size=(len(points), count)))

    def _explained(self, points: Floats) -> Floats:
        prior = self._kernel(self._points, points)
        return np.asarray(solve_triangular(self._factor, prior, lower=True, check_finite=False))

    def _correlation(self, these: Floats, those: Floats) -> Floats:
        roots = np.sqrt(self.rates)
        return np.exp(-0.5 * cdist(these * roots, those * roots, "sqeuclidean"))

    def _quadratic(self, these: Floats, those: Floats) -> Floats:
        return np.asarray(np.square(1 + 12 * (these - 0.5) @ (those - 0.5).T / self._axes))

    def _kernel(self, these: Floats, those: Floats) -> Floats:
        smooth, trend = np.exp(self.theta[self._axes : self._axes + 2])
        shape = smooth * self._correlation(these, those) + trend * self._quadratic(these, those)
        return np.asarray(shape + OFFSET_VARIANCE)

    def _condition(self, theta: Floats) -> list[Floats]:
        """Condition on the values with these parameters, and return the weighted terms."""
        self.theta = theta
        correlation = self._correlation(self._points, self._points)
        noises = [n.pattern * correlation if n.is_local else n.pattern for n in self._noises]
        weighted = zip(
            np.exp(theta[self._axes :]), [correlation, self._trend, *noises], strict=True
        )
        terms = [weight * term for weight, term in weighted]
        total = np.sum(terms, axis=0) + OFFSET_VARIANCE
        total[np.diag_indices_from(total)] *= 1 + JITTER
        self._factor = cholesky(total, lower=True, check_finite=False)
        self._alpha = cho_solve((self._factor, True), self._values, check_finite=False)
        return terms

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Twice the negative log posterior, and its gradient (Rasmussen and Williams, eq. 5.9)."""
        terms, points = self._condition(theta), self._points
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        by_kernel = inverse + np.tril(inverse, -1).T - np.outer(self._alpha, self._alpha)
        local = [term for term, n in zip(terms[2:], self._noises, strict=True) if n.is_local]
        by_pair = by_kernel * sum(local, terms[0])  # Only these terms depend on the rates.
        squares = by_pair.sum(axis=1) @ points**2 - np.sum(points * (by_pair @ points), axis=0)
        gradient = np.append(-self.rates * squares, [np.vdot(by_kernel, term) for term in terms])
        cost = self._values @ self._alpha + 2 * np.log(np.diag(self._factor)).sum()

        offsets, n = theta - self._usual, self._axes
        common = offsets[:n].mean()
        of_rates = (offsets[:n] - common) / RATE_VARIANCE + common / MEAN_RATE_VARIANCE / n
        prior_slope = np.append(of_rates, offsets[n:] / WEIGHT_VARIANCE)
        return float(cost + offsets @ prior_slope), gradient + 2 * prior_slope


def white_noise(count: int) -> Noise:
    return Noise(np.eye(count))


def standardized(values: Floats) -> Floats:
    values = values / (np.abs(values).max() or 1)  # Otherwise their squares might overflow.
    return np.asarray((values - values.mean()) / (values.std() or 1))
