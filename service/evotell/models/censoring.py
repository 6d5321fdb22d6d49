"""A linear fit in which some measurements are known only to lie beyond a limit (Tobin, 1958)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from evotell.models.scales import TINY, Floats

ITERATIONS = 50
LEAST_INFORMATION = 1e-12


@dataclass(frozen=True)
class Tobit:
    step: Floats  # to the likeliest parameters
    variance: float
    information: Floats  # of each measurement, where that of an exact one is 1


def tobit(
    residuals: Floats,
    jacobian: Floats,
    sides: Floats,
    variance: float,
    spread: Floats | None = None,
) -> Tobit:
    """By Fisher's scoring. A side is -1 for "below", 1 for "above", and 0 for an exact number.

    The errors' standard deviations are `spread`. Without it, one variance is fitted as well.
    """
    step, is_exact = np.zeros(jacobian.shape[1]), sides == 0
    spare = max(int(is_exact.sum()) - np.linalg.matrix_rank(jacobian), 1)
    for _ in range(ITERATIONS):
        std = np.sqrt(max(variance, TINY)) if spread is None else spread
        misses = residuals + jacobian @ step
        z = np.clip(sides * misses / std, -1e4, 1e4)
        mills = np.exp(-z * z / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))
        expected = np.where(is_exact, misses, -sides * std * mills)
        information = np.where(is_exact, 1, np.clip(mills * (mills + z), LEAST_INFORMATION, 1))
        roots = np.sqrt(information)
        step = step - np.linalg.lstsq(jacobian * roots[:, None], expected / roots)[0]
        if spread is None:  # This is the step of the EM algorithm.
            squares = np.where(is_exact, misses**2, variance * (1 - z * mills))
            variance = float(squares.sum() / (spare + (~is_exact).sum()))
    return Tobit(step, variance, information)
