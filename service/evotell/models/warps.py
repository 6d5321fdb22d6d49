"""Log scales for an output, on which a model may follow it more easily."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evotell.models.scales import SUMMABLE, Floats

DEPTHS = (1e4, 10, 2, 0.5, 0.1)  # in median heights. The first leaves the values all but unchanged.
LEAST_HEIGHT = 1e-3  # of the range: stands in for the median height if most values are the least
MOST_LOG = 100  # keeps a value finite


@dataclass(frozen=True)
class Warp:
    """The logarithm of the height above a level, which lies `depth` units below the least value."""

    least: float
    unit: float
    depth: float

    @classmethod
    def several(cls, values: Floats) -> list[Self]:
        heights = values - values.min()
        unit = max(float(np.median(heights)), LEAST_HEIGHT * heights.max(), 1 / SUMMABLE)
        return [cls(values.min(), unit, depth) for depth in DEPTHS]

    def apply(self, values: Floats) -> Floats:
        return np.log((values - self.least) / self.unit + self.depth)

    def undo(self, logs: Floats) -> Floats:
        return self.least + self.unit * (np.exp(np.minimum(logs, MOST_LOG)) - self.depth)

    def slope(self, logs: Floats) -> Floats:
        """That of `undo`."""
        return self.unit * np.exp(np.minimum(logs, MOST_LOG))
