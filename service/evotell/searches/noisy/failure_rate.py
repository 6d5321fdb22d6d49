"""How often a noisy simulation fails in each region. One success there proves nothing."""

import numpy as np

from evotell.models.gaussian_process import GaussianProcess, Noise
from evotell.searches.noisy.model import Rows
from evotell.searches.scores import Floats, Mask

FEWEST_FAILURES = 3  # Fewer show no region.
TOLERATED = 0.2  # above the rate in the most reliable region
RELIABLE = 0.25  # That region holds this share of the rows.
FIT_STEPS = 15
USUAL_VARIANCE, LEAST_VARIANCE = 0.15, 0.05  # of one outcome, which is 0 or 1


class FailureRate:
    """A Gaussian process regression on the outcomes (Rasmussen and Williams, section 6.5).

    Failures that come at random raise the rate everywhere alike, and so keep no point away.
    """

    def __init__(self, features: Floats, has_failed: Mask) -> None:
        self._process: GaussianProcess | None = None
        if has_failed.sum() >= FEWEST_FAILURES:
            rows = Rows(features, has_failed.astype(float), np.zeros(len(features), dtype=np.intp))
            noise = Noise(np.diag(1 / rows.counts), np.log(USUAL_VARIANCE), np.log(LEAST_VARIANCE))
            self._process = GaussianProcess(rows.features, rows.means, [noise]).fit(FIT_STEPS)
            rates = self._process.mean(rows.features)
            self._most = max(float(np.quantile(rates, RELIABLE)), 0) + TOLERATED

    def is_high(self, features: Floats, deviations: float = 0) -> Mask:
        """Where the rate is too high once so many of its standard deviations are added."""
        if self._process is None:
            return np.zeros(len(features), dtype=bool)
        margins = deviations * self._process.std(features) if deviations else 0
        return self._process.mean(features) + margins > self._most
