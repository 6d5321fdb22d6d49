"""A Gaussian process for the mean of one noisy output."""

import numpy as np
from scipy.sparse import csr_array

from evotell.models.gaussian_process import GaussianProcess, Noise
from evotell.models.scales import SUMMABLE
from evotell.searches.scores import Floats, Indices, Mask

MOST_ROWS = 350
FIRST = 30  # values, which set the scale; the first rows also stay in the model for good
LEAST_GROWTH = 0.07  # of the noise, as a share of the distance from the level that matters


class Rows:
    """The mean of the results at each point. With few points, each has several rows.

    Several rows at one point show the model how large the noise is.
    """

    def __init__(self, features: Floats, values: Floats, seeds: Indices) -> None:
        places = np.unique(features, axis=0, return_inverse=True)[1]
        parts = np.clip(MOST_ROWS // 2 // (places.max() + 1), 1, 12)
        _, firsts, rows = np.unique(
            places * parts + seeds % parts, return_index=True, return_inverse=True
        )
        order = np.argsort(firsts)
        kept = np.append(order[:FIRST], order[FIRST:][FIRST - MOST_ROWS :])
        counts, streams = np.bincount(rows), np.unique(seeds, return_inverse=True)[1]
        shares = csr_array((1 / counts[rows], (rows, streams)))[kept]
        self.firsts, self.counts = firsts[kept], counts[kept]  # of the results in each row
        self.features = features[self.firsts]
        self.means = (np.bincount(rows, values) / counts)[kept]
        self.overlaps: Floats = (shares @ shares.T).toarray()  # of two rows' seeds


class NoisyModel:
    """Of the noise, one part is common to all trials with a seed, and one to those near each other.

    The rest is independent, and grows with the distance from the level that matters. So large
    values far away do not distort the model near the optimum. Where seeds have no effect, the fit
    finds that out. All results are in units of `scale`, and 0 is still 0.
    """

    def __init__(
        self, features: Floats, values: Floats, seeds: Indices, logs: Floats | None
    ) -> None:
        values = np.clip(values, -SUMMABLE, SUMMABLE)
        self.scale = float(values[:FIRST].std() or values.std() or 1)
        values = np.clip(values / self.scale, -SUMMABLE, SUMMABLE)
        self._centre = float(np.median(values[:FIRST]))
        self.rows = Rows(features, np.clip(values - self._centre, -1e6, 1e6), seeds)
        self._level = 0.0
        self._condition(np.zeros(len(self.rows.means)), logs)

    def fit(self, steps: int, *, level: float | None = None, among: Mask | None = None) -> None:
        """Without a `level`, that is the least mean `among` the rows."""
        self._find_level(level, among)
        if steps:
            self.process.fit(steps)
        self._find_level(level, among)

    def mean(self, features: Floats) -> Floats:
        return self._centre + self.process.mean(features)

    def draw(self, features: Floats, count: int, rng: np.random.Generator) -> Floats:
        return self._centre + self.process.draw(features, count, rng)

    def bound(self, features: Floats, deviations: float) -> Floats:
        return self.mean(features) + deviations * self.process.std(features)

    def own_variance(self, means: Floats) -> Floats:
        """Of one evaluation where the mean is this, without the part that a shared seed cancels."""
        constant, growing, _, local = self.process.noise_weights
        return np.asarray(constant + local / 2 + growing * (means - self._level) ** 2)

    @property
    def noise(self) -> float:
        """The standard deviation of one evaluation near the level that matters."""
        constant, _, common, local = self.process.noise_weights
        return float(np.sqrt(constant + common + local))

    def _find_level(self, level: float | None, among: Mask | None) -> None:
        means = self.mean(self.rows.features)
        allowed = means[among] if among is not None and among.any() else means
        self._level = allowed.min() if level is None else level
        self._condition(means - self._level, self.process.theta)

    def _condition(self, heights: Floats, logs: Floats | None) -> None:
        rows = self.rows
        noises = [
            Noise(np.diag(1 / rows.counts), usual=-3, least=-18),
            Noise(np.diag(heights**2 / rows.counts), usual=-4, least=2 * np.log(LEAST_GROWTH)),
            Noise(rows.overlaps, usual=-5, least=-18),
            Noise(rows.overlaps, usual=-5, least=-18, is_local=True),
        ]
        self.process = GaussianProcess(rows.features, rows.means, noises, logs)
