"""Numeric choices, laid out along an axis by their sizes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEAST_GAP = 1e-9  # of the axis. If two sizes lie closer, all are spaced by their ranks.
MOST_SIZE = 1e300


class Catalogue:
    """A part has a place on this axis, a rank, and a cell of the cube, where the user listed it."""

    def __init__(self, sizes: Sequence[float], *, is_logarithmic: bool) -> None:
        numbers = np.array([float(min(max(size, -MOST_SIZE), MOST_SIZE)) for size in sizes])
        cells = np.argsort(numbers, kind="stable")
        self.places = _places(numbers[cells], is_logarithmic)  # by rank
        self._edges = (self.places[1:] + self.places[:-1]) / 2
        self._centres, self._ranks = (cells + 0.5) / len(cells), np.argsort(cells)

    def rank_at(self, places: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self._edges, places)

    def to_cube(self, places: Floats) -> Floats:
        return self._centres[self.rank_at(places)]

    def from_cube(self, coordinates: Floats) -> Floats:
        count = len(self._ranks)
        return self.places[self._ranks[np.minimum(coordinates * count, count - 1).astype(np.intp)]]


def _places(sizes: Floats, is_logarithmic: bool) -> Floats:
    """On a log scale if that is wanted and possible, or else on the scale with the evenest gaps."""
    least = np.abs(sizes[sizes != 0]).min(initial=MOST_SIZE)
    logs = np.sign(sizes) * (np.log(np.abs(sizes) + least * (sizes[0] <= 0)) - np.log(least))
    scales = [logs] if is_logarithmic and sizes[0] > 0 else [sizes, logs]
    spread = [(scale - scale[0]) / (np.ptp(scale) or 1) for scale in scales]
    distinct = [shares for shares in spread if np.diff(shares).min() > LEAST_GAP]
    ranks = np.linspace(0, 1, len(sizes))
    shares = min(distinct, key=lambda shares: np.square(np.diff(shares)).sum(), default=ranks)
    return np.asarray((0.5 + (len(sizes) - 1) * shares) / len(sizes))
