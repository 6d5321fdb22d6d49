"""Designs with a limit on a series. Its largest number has kinks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Values = Sequence[Any]
Function = Callable[[Values], Sequence[Any]]

_NODES = 360.0 * np.array(
    [[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]]
)  # The last two are held.
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]


def one_series(function: Function, scales: float | Sequence[float] = 1) -> Function:
    """The same design, with all its excesses as the cases of one limit."""

    def joined(x: Values) -> list[Any]:
        value, *excesses = function(x)
        return [value, np.divide(excesses, scales)]

    return joined


def steps(x: Values) -> list[Any]:
    """A cantilever of several heights, whose bending moment grows towards the root."""
    moments = 100 * np.arange(len(x), 0, -1)
    return [sum(x), moments / np.square(x) - 1]


def ten_bars(areas: Values) -> list[Any]:
    """The classic plane truss, in inches and kips: its weight, stresses and deflections."""
    directions, lengths = np.zeros((10, 6, 2)), np.zeros(10)
    for bar, (start, end) in enumerate(_BARS):
        lengths[bar] = np.linalg.norm(span := _NODES[end] - _NODES[start])
        directions[bar, [start, end]] = np.outer([-1, 1], span / lengths[bar])
    stretches, loads = directions[:, :4].reshape(10, 8), np.array([0, 0, 0, -100] * 2)
    moves = np.linalg.solve(stretches.T * (1e4 * np.array(areas) / lengths) @ stretches, loads)
    stresses = 1e4 * stretches @ moves / lengths
    return [
        0.1 * float(lengths @ areas),
        np.abs(stresses) / 25 - 1,
        np.abs(moves) / 2 - 1,
    ]
