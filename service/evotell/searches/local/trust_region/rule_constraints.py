"""The rules as exact constraints of the subproblem, so that a step can follow one that binds."""

from functools import lru_cache

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.searches.scores import Floats, Indices, Mask, Points

STEP = 1e-7  # of the differences that give the slopes
BAND = 1e-7  # radii on either side of an equality, which is then two inequalities


class RuleConstraints:
    """They hold at ≤ 0, with slopes of about 1. A step `z` is in radii from the `middle`."""

    def __init__(self, geometry: Geometry, middle: Points, axes: Indices, radius: float) -> None:
        self._geometry, self._middle, self._axes, self._radius = geometry, middle, axes, radius
        self._raw = lru_cache(maxsize=1)(self._evaluate)
        amounts, slopes, are_equalities = self._raw(np.zeros(len(axes)).tobytes())
        lengths = np.linalg.norm(slopes, axis=1)
        rows = np.flatnonzero(np.isfinite(amounts) & (lengths > 0))
        equalities = rows[are_equalities[rows]]
        self._rows = np.append(rows, equalities)
        self._factors = np.append(1 / lengths[rows], -1 / lengths[equalities])
        self._bands = BAND * are_equalities[self._rows]

    def __len__(self) -> int:
        return len(self._rows)

    def values(self, z: Floats) -> Floats:
        amounts = self._raw(z.tobytes())[0][self._rows] * self._factors
        return np.asarray(np.clip(amounts, -1e3, 1e3) - self._bands)

    def slopes(self, z: Floats) -> Floats:
        return np.asarray(self._raw(z.tobytes())[1][self._rows] * self._factors[:, None])

    def _evaluate(self, z: bytes) -> tuple[Floats, Floats, Mask]:
        axes, repairer = self._axes, self._geometry.repairer
        if not repairer:
            return np.empty(0), np.empty((0, len(axes))), np.empty(0, bool)
        points = np.tile(self._middle, (1 + len(axes), 1))
        points[:, axes] = np.clip(points[:, axes] + self._radius * np.frombuffer(z), 0, 1)
        steps = np.where(points[0, axes] > 0.5, -STEP, STEP)
        points[1 + np.arange(len(axes)), axes] += steps
        amounts, are_equalities = repairer.region.excesses(self._geometry.to_cube(points))
        with np.errstate(all="ignore"):
            slopes = (amounts[1:] - amounts[0]).T / steps * self._radius
        return amounts[0], np.where(np.abs(slopes) < 1e150, slopes, 0), are_equalities[0]
