"""Sobol's shares of a cheap function's variance, by the estimators of Saltelli and others (2010).

SciPy's `sobol_indices` does the same, but cannot keep one design for several outputs, or move its
points to where the rules hold.
"""

from collections.abc import Callable

import numpy as np

from evotell.domain import Domain
from evotell.models.scales import TINY, Floats

MOST_POINTS, MOST_UNDER_RULES = 20_000, 6_000
BASE_POINTS = (64, 2048)
AT_ONCE = 512  # points, whose distances then fit in a processor's cache


class SobolDesign:
    """Two even samples, and for each axis the first with that axis taken from the second."""

    def __init__(self, domain: Domain, effort: float = 1) -> None:
        from scipy.stats import qmc  # It is slow to import.

        count, repairer = domain.dimension, domain.repairer if domain.rules.rules else None
        most = effort * (MOST_UNDER_RULES if repairer else MOST_POINTS) / (count + 2)
        power = round(np.log2(np.clip(most, *BASE_POINTS)))
        first, second = np.hsplit(qmc.Sobol(2 * count, rng=0).random_base2(power), 2)
        mixed = np.where(np.eye(count, dtype=bool)[:, None], second, first)
        self._points, self._count = np.vstack([first, second, *mixed]), count
        if repairer:
            self._points = np.vstack([repairer.quickly(piece)[0] for piece in self._pieces()])

    def shares(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Each axis's share on its own, and together with others."""
        values = np.concatenate(list(map(function, self._pieces()))).reshape(self._count + 2, -1)
        values = (values - values[:2].mean()) / max(values[:2].std(), TINY)
        changes = values[2:] - values[0]
        total = np.minimum(np.mean(changes**2, axis=1) / 2, 1)
        return np.clip(np.mean(values[1] * changes, axis=1), 0, total), total

    def _pieces(self) -> list[Floats]:
        return np.array_split(self._points, len(self._points) // AT_ONCE + 1)
