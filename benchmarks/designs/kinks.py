"""Designs whose limit is the largest of several outputs, and so has kinks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Values = Sequence[Any]
Function = Callable[[Values], Sequence[float]]

_NODES = 360.0 * np.array(
    [[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]]
)  # The last two are held.
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]


def worst_of(function: Function, scales: float | Sequence[float] = 1) -> Function:
    """The same design, with one limit on the largest of its excesses."""

    def joined(x: Values) -> list[float]:
        value, *excesses = function(x)
        return [value, float(np.max(np.divide(excesses, scales)))]

    return joined


def steps(x: Values) -> list[float]:
    """A cantilever of several heights, whose bending moment grows towards the root."""
    moments = 100 * np.arange(len(x), 0, -1)
    return [sum(x), float(np.max(moments / np.square(x))) - 1]


def ten_bars(areas: Values) -> list[float]:
    """The classic plane truss, in inches and kips: its weight, largest stress and deflection."""
    directions, lengths = np.zeros((10, 6, 2)), np.zeros(10)
    for bar, (start, end) in enumerate(_BARS):
        lengths[bar] = np.linalg.norm(span := _NODES[end] - _NODES[start])
        directions[bar, [start, end]] = np.outer([-1, 1], span / lengths[bar])
    stretches, loads = directions[:, :4].reshape(10, 8), np.array([0, 0, 0, -100] * 2)
    moves = np.linalg.solve(stretches.T * (1e4 * np.array(areas) / lengths) @ stretches, loads)
    stresses = 1e4 * stretches @ moves / lengths
    return [
        0.1 * float(lengths @ areas),
        np.abs(stresses).max() / 25 - 1,
        np.abs(moves).max() / 2 - 1,
    ]
