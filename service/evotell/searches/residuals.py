"""The residuals of a trial, for an optimizer that fits a simulator to measurements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evotell.searches.scores import Floats


@dataclass(frozen=True, eq=False)
class Residuals:
    """They may be many, so a stored state has only the trial's number, and reads them from it."""

    trial: int
    values: Floats  # (simulated − measured) / sigma
    rounding: float  # the length of their rounding error


Column = NDArray[Any]  # of `Residuals`, with None for a result that has none
Fetch = Callable[[list[int]], Mapping[int, Residuals]]


def column_of(items: Sequence[Residuals | None]) -> Column:
    return np.array(items, dtype=object)
