"""What a Gaussian process expects of a function: a stationary part, and a trend."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evotell.models.scales import Floats

# The cosines of an additive trend: at most so many in all, and between so many for each axis.
MOST_COSINES, COSINES = 240, (4, 20)
CORNER, DECAY = 5, 1.5  # Above the corner frequency, their amplitudes fall with this power.
MARGIN = 0.1  # of half a period at each end, so that a sum of cosines can slope at the bounds


def squared_exponential(squares: Floats) -> tuple[Floats, Floats]:
    """The correlation at these squared distances, and -2 times its derivative."""
    correlation = np.exp(-0.5 * squares)
    return correlation, correlation


def matern(squares: Floats) -> tuple[Floats, Floats]:
    """As `squared_exponential`, for a function with only two derivatives (Matérn 5/2)."""
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    linear = (1 + distances) * decay
    return linear + 5 / 3 * squares * decay, 5 / 3 * linear


def linear_basis(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), np.sqrt(12 / points.shape[1]) * (points - 0.5)])


def cosine_basis(points: Floats) -> Floats:
    """Spans the sums of one curve for each axis (Duvenaud, Nickisch and Rasmussen, 2011)."""
    frequencies = np.arange(1, 1 + np.clip(MOST_COSINES // max(points.shape[1], 1), *COSINES))
    amplitudes = (1 + (frequencies / CORNER) ** 2) ** (-DECAY / 2)
    angles = np.pi * (MARGIN + (1 - 2 * MARGIN) * points[:, :, None]) * frequencies
    cosines = np.cos(angles.astype(np.float32))  # Single precision is many times quicker.
    scaled: Floats = np.sqrt(2) * amplitudes / np.linalg.norm(amplitudes) * cosines
    return scaled.reshape(len(points), points.shape[1] * len(frequencies))


@dataclass(frozen=True)
class Kernel:
    """The trend's covariance is a power of the inner product of two points' bases."""

    correlation: Callable[[Floats], tuple[Floats, Floats]] = squared_exponential
    rate_variance: float = 1.5  # of the prior on a log rate, about the mean of them all
    groups: NDArray[np.intp] | None = None  # the rate that each feature uses; by default its own
    basis: Callable[[Floats], Floats] = linear_basis
    power: int = 2


SMOOTH = Kernel()  # a squared exponential, and a quadratic trend
