"""The search distribution of active CMA-ES, as in Hansen's tutorial (2016)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from evotell.searches.scores import Floats, Points
from evotell.searches.state import Stateful

MAX_CONDITION = 1e14


@dataclass(frozen=True)
class Rates:
    weights: Floats  # by rank; the negative ones shrink the covariance
    parents: int  # μ
    mass: float  # μ_eff
    path: float  # c_c
    step_path: float  # c_σ
    damping: float  # d_σ
    rank_one: float  # c_1
    rank_mu: float  # c_μ


@lru_cache(maxsize=64)
def rates_for(n: int, size: int, diagonal: bool) -> Rates:
    """The defaults for n variables and `size` points."""
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[: size // 2], raw[size // 2 :]
    mass, bad_mass = good.sum() ** 2 / (good**2).sum(), bad.sum() ** 2 / (bad**2).sum()
    boost = (n + 2) / 3 if diagonal else 1  # n entries are learnt faster than n²
    rank_one = boost * 2 / ((n + 1.3) ** 2 + mass)
    rank_mu = min(1 - rank_one, boost * 2 * (0.25 + mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
    negative = min(
        1 + rank_one / rank_mu,
        1 + 2 * bad_mass / (mass + 2),
        (1 - rank_one - rank_mu) / (n * rank_mu),
    )
    step_path = (mass + 2) / (n + mass + 5)
    return Rates(
        weights=np.concatenate([good / good.sum(), -negative * bad / bad.sum()]),
        parents=size // 2,
        mass=mass,
        path=(4 + mass / n) / (n + 4 + 2 * mass / n),
        step_path=step_path,
        damping=1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + step_path,
        rank_one=rank_one,
        rank_mu=rank_mu,
    )


class Gaussian(Stateful):
    """N(mean, σ²·C). In the diagonal form, C is a vector and there are no axes to turn."""

    stored = "mean sigma covariance axes lengths path step_path updates"

    def __init__(self, mean: Points, sigma: float, diagonal: bool) -> None:
        self.mean, self.sigma = mean, sigma
        self.covariance = np.ones(len(mean)) if diagonal else np.eye(len(mean))
        self.axes = None if diagonal else np.eye(len(mean))  # B
        self.lengths = np.ones(len(mean))  # D
        self.path, self.step_path = np.zeros(len(mean)), np.zeros(len(mean))
        self.updates = 0

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        return self.unwhiten(rng.standard_normal((count, len(self.mean))))

    def unwhiten(self, normal: Floats) -> Points:
        steps: Floats = self.sigma * self.lengths * normal
        return self.mean + (steps if self.axes is None else steps @ self.axes.T)

    def whiten(self, points: Points) -> Floats:
        """The coordinates in which the distribution is standard normal."""
        steps = points - self.mean
        return (steps if self.axes is None else steps @ self.axes) / (self.sigma * self.lengths)

    @property
    def deviations(self) -> Floats:
        variances = self.covariance if self.axes is None else np.diag(self.covariance)
        return self.sigma * np.sqrt(variances)

    @property
    def precision(self) -> Floats:
        """The inverse of σ²·C."""
        inverses = (self.sigma * self.lengths) ** -2
        return np.diag(inverses) if self.axes is None else (self.axes * inverses) @ self.axes.T

    def set_precision(self, precision: Floats) -> None:
        inverses, axes = np.diag(precision), None
        if self.axes is not None:
            inverses, axes = np.linalg.eigh(precision)
        variances = 1 / np.maximum(inverses, inverses.max() / MAX_CONDITION)
        self.sigma, variances = math.sqrt(variances.max()), variances / variances.max()
        self.covariance = variances if axes is None else (axes * variances) @ axes.T
        self._decompose()

    @property
    def is_degenerate(self) -> bool:
        condition = (self.lengths.max() / self.lengths.min()) ** 2
        return bool(condition >= 0.99 * MAX_CONDITION) or not 1e-30 < self.sigma < 1e30

    def update(self, ranked: Points) -> None:
        """Learn from points, best first. They need not have been drawn from this distribution."""
        n = len(self.mean)
        rates = rates_for(n, len(ranked), self.axes is None)
        weights, best = rates.weights, slice(rates.parents)
        normal = self.whiten(ranked)
        norms = np.maximum(np.linalg.norm(normal, axis=1), 1e-100)
        reach = np.minimum(
            1, (math.sqrt(n) + 2 * n / (n + 2)) / norms
        )  # a stray point counts as a near one
        steps = reach[:, None] * (ranked - self.mean) / self.sigma
        shift = weights[best] @ steps[best]
        normal_shift = (weights * reach)[best] @ normal[best]
        self.mean = self.mean + self.sigma * shift
        self.updates += 1

        c = rates.step_path
        turned = normal_shift if self.axes is None else self.axes @ normal_shift
        self.step_path = (1 - c) * self.step_path + math.sqrt(c * (2 - c) * rates.mass) * turned
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
        length = float(np.linalg.norm(self.step_path)) / expected
        self.sigma *= math.exp(min(1, c / rates.damping * (length - 1)))
        steady = length / math.sqrt(1 - (1 - c) ** (2 * self.updates)) < 1.4 + 2 / (n + 1)

        c = rates.path
        self.path = (1 - c) * self.path + steady * math.sqrt(c * (2 - c) * rates.mass) * shift
        active = np.where(weights < 0, weights * n / (reach * norms) ** 2, weights)
        fading = rates.rank_one * (1 - (not steady) * c * (2 - c)) + rates.rank_mu * weights.sum()
        rows = np.vstack([self.path, steps])
        gains = np.append(rates.rank_one, rates.rank_mu * active)
        news = gains @ rows**2 if self.axes is None else (rows.T * gains) @ rows
        self.covariance = (1 - fading) * self.covariance + news
        self._decompose()

    def widen(self, least: Floats) -> None:
        """Raise each coordinate's deviation to at least this."""
        factors = np.maximum(least / self.deviations, 1)
        if (factors > 1).any():
            self.covariance *= factors**2 if self.axes is None else np.outer(factors, factors)
            self._decompose()

    def _decompose(self) -> None:
        if self.axes is None:
            self.covariance = variances = np.maximum(
                self.covariance, self.covariance.max() / MAX_CONDITION
            )
        else:
            variances, self.axes = np.linalg.eigh(self.covariance)
            if variances[0] < variances[-1] / MAX_CONDITION:
                variances = np.maximum(variances, variances[-1] / MAX_CONDITION)
                self.covariance = (self.axes * variances) @ self.axes.T
        self.lengths = np.sqrt(variances)
