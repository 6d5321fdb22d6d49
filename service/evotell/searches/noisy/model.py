"""A Gaussian process for the mean of one noisy output, under common random numbers.

The noise that a seed shares is that of Pearce, Poloczek and Branke (2022). Our departure is the
noise that grows with the distance from the best value, or from the limit.
"""

import numpy as np
from scipy.sparse import csr_array

from evotell.models.gaussian_process import GaussianProcess, Noise
from evotell.models.scales import summable
from evotell.searches.scores import Floats, Indices, Mask

MOST_ROWS, MOST_ROWS_PER_POINT = 350, 12  # The cost of a fit grows as the cube of the rows.
FIRST = 30  # values, which set the scale; the first rows also stay in the model for good
LEAST_GROWTH = 0.07  # of the noise, as a share of the distance from the level that matters
MOST_VALUE = 1e6  # in units of the scale; a larger one would swamp the others in round-off
LEAST_LOG_NOISE = -18  # the logarithm of a variance that is as good as none


class Rows:
    """The mean of the results at each point. With few points, each has several rows.

    Several rows at one point show the model how large the noise is.
    """

    def __init__(self, features: Floats, values: Floats, seeds: Indices) -> None:
        places = np.unique(features, axis=0, return_inverse=True)[1]
        parts = np.clip(MOST_ROWS // 2 // (places.max() + 1), 1, MOST_ROWS_PER_POINT)
        keys = places * parts + seeds % parts
        _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        kept = np.append(order[:FIRST], order[FIRST:][FIRST - MOST_ROWS :])
        counts, streams = np.bincount(rows), np.unique(seeds, return_inverse=True)[1]
        shares = csr_array((1 / counts[rows], (rows, streams)))[kept]
        self.firsts, self.counts = firsts[kept], counts[kept]  # of the results in each row
        self.features = features[self.firsts]
        self.means = (np.bincount(rows, values) / counts)[kept]
        self.overlaps: Floats = (shares @ shares.T).toarray()  # of two rows' seeds


class NoisyModel:
    """The noise is constant, growing, common to a seed, or common to near points with a seed.

    The growing part keeps large values from distorting the model near the optimum.
    Predictions are in units of `scale`, and 0 is still 0.
    """

    def __init__(self, at: Floats, values: Floats, seeds: Indices, theta: Floats | None) -> None:
        values = summable(values)
        self.scale = float(values[:FIRST].std() or values.std() or 1)
        values = summable(values / self.scale)
        self._centre = float(np.median(values[:FIRST]))
        self.rows = Rows(at, np.clip(values - self._centre, -MOST_VALUE, MOST_VALUE), seeds)
        self._level = 0.0
        self._condition(np.zeros(len(self.rows.means)), theta)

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
        """The standard deviation of one evaluation near the level, in the output's own unit."""
        constant, _, common, local = self.process.noise_weights
        return float(np.sqrt(constant + common + local)) * self.scale

    def _find_level(self, level: float | None, among: Mask | None) -> None:
        means = self.mean(self.rows.features)
        allowed = means[among] if among is not None and among.any() else means
        self._level = allowed.min() if level is None else level
        self._condition(means - self._level, self.process.theta)

    def _condition(self, heights: Floats, theta: Floats | None) -> None:
        rows = self.rows
        noises = [
            Noise(np.diag(1 / rows.counts), usual=-3, least=LEAST_LOG_NOISE),
            Noise(np.diag(heights**2 / rows.counts), usual=-4, least=2 * np.log(LEAST_GROWTH)),
            Noise(rows.overlaps, least=LEAST_LOG_NOISE),
            Noise(rows.overlaps, least=LEAST_LOG_NOISE, is_local=True),
        ]
        self.process = GaussianProcess(rows.features, rows.means, noises, theta)
