"""Reduces the extreme results that would hide all else from a model."""

import numpy as np

from evotell.models.gaussian_process import GaussianProcess, white_noise
from evotell.models.sampling import far_apart
from evotell.models.scales import summable
from evotell.searches.noisy.model import FIRST
from evotell.searches.scores import Floats

PENALTY = 20  # A penalty lies at least this many median deviations above the median value.
MOST_ROWS, FIT_STEPS = 100, 10  # of the rough model of how large the excesses are
USUAL_QUANTILE = 0.25  # Excesses up to twice this quantile of the first ones are left as they are.


def without_penalties(values: Floats) -> Floats:
    """Cap a huge value that recurs. Other large ones stay, as rare costs are part of the mean."""
    first = np.unique(summable(values[:FIRST]))
    middle = np.median(first)
    cap = middle + PENALTY * np.median(np.abs(first - middle))
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.where((counts[which] > 1) & (values > cap) & (cap > middle), cap, values)


def compressed_excesses(features: Floats, excesses: Floats) -> Floats:
    """Far from a limit, where a queue's wait may be vast, the excesses grow as their logarithm.

    Each is multiplied by a positive factor that depends on its point, and hardly on its own noise.
    So the mean keeps its sign, which it would not if the logarithm of each result were taken.
    """
    excesses = summable(excesses)
    if not (usual := 2 * np.quantile(np.abs(excesses[:FIRST]), USUAL_QUANTILE)):
        return excesses
    sizes = np.log(np.maximum(np.abs(excesses), usual)) - np.log(usual)
    rows = far_apart(features, MOST_ROWS)
    if (scale := sizes[rows].std()) < 1e-6:
        return excesses
    model = GaussianProcess(features[rows], sizes[rows] / scale, [white_noise(len(rows))])
    smooth = np.clip(model.fit(FIT_STEPS).mean(features) * scale, 0, sizes.max())
    return np.asarray(excesses * np.exp(-smooth) * (1 + smooth))
