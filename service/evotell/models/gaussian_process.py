"""A Gaussian process whose covariance is a weighted sum of terms, fitted by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from evotell.models.scales import Floats

OFFSET_VARIANCE = 4  # of the constant that all values share
JITTER = 1e-8
USUAL_RATE = 6  # over the number of axes


@dataclass(frozen=True)
class Noise:
    """A covariance of the values that is no part of the function. Its weight is fitted."""

    pattern: Floats  # a row and a column for each value
    usual: float = -3  # the logarithm of the weight, before any data
    least: float = -14
    fades: bool = False  # whether it is multiplied by the function's correlation


class GaussianProcess:
    """The function is a squared exponential with a rate for each axis, plus a quadratic trend.

    `logs` are the logarithms of the rates, of the weights of those two, and of each noise's weight.
    The points should lie in the unit cube, and the values have about mean 0 and variance 1.
    """

    def __init__(
        self, points: Floats, values: Floats, noises: Sequence[Noise], logs: Floats | None = None
    ) -> None:
        self._points, self._values, self._noises = points, values, noises
        self._axes = points.shape[1]
        self._trend = self._quadratic(points, points)
        rates = [np.log(USUAL_RATE / self._axes)] * self._axes
        self._usual = np.array([*rates, 0, -1, *(noise.usual for noise in noises)])
        self._take(self._usual if logs is None else logs)

    @property
    def rates(self) -> Floats:
        """One over the square of each axis's length scale."""
        return np.exp(self.logs[: self._axes])

    @property
    def noise_weights(self) -> Floats:
        return np.exp(self.logs[self._axes + 2 :])

    def fit(self, steps: int) -> Self:
        bounds = [(-9.0, 8.0)] * self._axes + [(-9.0, 8.0), (-12.0, 6.0)]
        bounds += [(noise.least, 6.0) for noise in self._noises]
        options = {"maxiter": steps, "maxfun": 2 * steps}
        self._take(minimize(self._cost, self.logs, jac=True, bounds=bounds, options=options).x)  # type: ignore[call-overload]
        return self

    def mean(self, points: Floats) -> Floats:
        return np.asarray(self._prior(points, self._points) @ self._weights)

    def deviation(self, points: Floats) -> Floats:
        """Of the function's value at each point, without the noise."""
        smooth, trend = np.exp(self.logs[self._axes : self._axes + 2])
        squares = np.square(1 + 12 * np.square(points - 0.5).sum(axis=1) / self._axes)
        explained = np.square(self._explained(points)).sum(axis=0)
        return np.asarray(
            np.sqrt(np.maximum(smooth + trend * squares + OFFSET_VARIANCE - explained, 0))
        )

    def covariance(self, points: Floats) -> Floats:
        explained = self._explained(points)
        return np.asarray(self._prior(points, points) - explained.T @ explained)

    def draw(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A column for each function that is drawn from the posterior."""
        ridge = np.diag(JITTER * np.diag(self._prior(points, points)))
        root = cholesky(self.covariance(points) + ridge, lower=True, check_finite=False)
        return np.asarray(self.mean(points)[:, None] + root @ rng.normal(size=(len(points), count)))

    def _explained(self, points: Floats) -> Floats:
        prior = self._prior(self._points, points)
        return np.asarray(solve_triangular(self._factor, prior, lower=True, check_finite=False))

    def _correlation(self, these: Floats, those: Floats) -> Floats:
        roots = np.sqrt(self.rates)
        return np.exp(-0.5 * cdist(these * roots, those * roots, "sqeuclidean"))

    def _quadratic(self, these: Floats, those: Floats) -> Floats:
        return np.asarray(np.square(1 + 12 * (these - 0.5) @ (those - 0.5).T / self._axes))

    def _prior(self, these: Floats, those: Floats) -> Floats:
        smooth, trend = np.exp(self.logs[self._axes : self._axes + 2])
        shape = smooth * self._correlation(these, those) + trend * self._quadratic(these, those)
        return np.asarray(shape + OFFSET_VARIANCE)

    def _take(self, logs: Floats) -> list[Floats]:
        """Condition on the values with these parameters, and return the weighted terms."""
        self.logs = logs
        correlation = self._correlation(self._points, self._points)
        noises = [n.pattern * correlation if n.fades else n.pattern for n in self._noises]
        weighted = zip(np.exp(logs[self._axes :]), [correlation, self._trend, *noises], strict=True)
        terms = [weight * term for weight, term in weighted]
        total = np.sum(terms, axis=0) + OFFSET_VARIANCE
        total[np.diag_indices_from(total)] *= 1 + JITTER
        self._factor = cholesky(total, lower=True, check_finite=False)
        self._weights = cho_solve((self._factor, True), self._values, check_finite=False)
        return terms

    def _cost(self, logs: Floats) -> tuple[float, Floats]:
        """Twice the negative log posterior, and its gradient (Rasmussen and Williams, eq. 5.9)."""
        terms, points = self._take(logs), self._points
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        slope = inverse + np.tril(inverse, -1).T - np.outer(self._weights, self._weights)
        fading = [term for term, noise in zip(terms[2:], self._noises, strict=True) if noise.fades]
        pulls = slope * sum(fading, terms[0])
        squares = pulls.sum(axis=1) @ points**2 - np.sum(points * (pulls @ points), axis=0)
        gradient = np.append(-self.rates * squares, [np.vdot(slope, term) for term in terms])
        cost = self._values @ self._weights + 2 * np.log(np.diag(self._factor)).sum()

        # Normal priors on the logarithms. Rates are held closer to each other than to the usual.
        offsets = logs - self._usual
        common = offsets[: self._axes].mean()
        own = (offsets[: self._axes] - common) / 1.5 + common / 4 / self._axes
        pull = np.append(own, offsets[self._axes :] / 16)
        return float(cost + offsets @ pull), gradient + 2 * pull


def white_noise(count: int) -> Noise:
    return Noise(np.eye(count), usual=-5)


def standardized(values: Floats) -> Floats:
    values = values / (np.abs(values).max() or 1)  # Otherwise their squares might overflow.
    return np.asarray((values - values.mean()) / (values.std() or 1))
