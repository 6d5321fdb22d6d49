"""The coordinates in which local models work, and the discrete levels among them."""

import numpy as np

from evotell.optimizers.base import Problem
from evotell.optimizers.scores import Floats, Indices, Points

CHOICE_DISTANCE = 0.35  # along its own feature, between a choice and all the others
MOST_FLAGS = 12  # With more choices, several share a feature.
LEAST_OFFSET = 0.03  # A range that begins nearer to 0 is stretched only as much as this one.


class Grid:
    """With `stretch`, positive ranges are put on a log scale, on which a power law is a plane.

    All methods but `stretched` take points in those coordinates.
    """

    def __init__(self, problem: Problem, *, stretch: bool = False) -> None:
        nothing = [0] * problem.dimension
        self.dimension = problem.dimension
        self.levels = np.array(problem.levels or nothing, dtype=float)
        self.choices = np.array(problem.choices, dtype=np.intp)
        self.ordered = np.setdiff1d(np.arange(problem.dimension), self.choices)
        self.is_discrete = self.levels > 0
        self._counts = np.maximum(self.levels, 1)
        edges = np.maximum(np.array(problem.log_lows or nothing) - 0.5, 0)
        self._cells = _LogScale(edges / self._counts)
        offsets = np.array(problem.offsets or nothing) * stretch
        self._stretch = _LogScale(np.where(offsets > 0, np.clip(offsets, LEAST_OFFSET, 1e3), 0))

    def stretched(self, points: Points) -> Points:
        return self._stretch.apply(points)

    def unstretched(self, points: Points) -> Points:
        return self._stretch.undo(points)

    def level_at(self, points: Points) -> Floats:
        levels = np.floor(self._cells.undo(self._stretch.undo(points)) * self._counts)
        return np.asarray(np.clip(levels, 0, self._counts - 1))

    def snap(self, points: Points, shift: Floats | float = 0) -> Points:
        """Each discrete coordinate at the centre of its cell, or of one `shift` levels further."""
        points = np.clip(points, 0, 1)
        if not self.is_discrete.any():
            return points
        middles = (np.clip(self.level_at(points) + shift, 0, self._counts - 1) + 0.5) / self._counts
        return np.where(self.is_discrete, self._stretch.apply(self._cells.apply(middles)), points)

    def neighbours(self, point: Points, axes: Indices, rng: np.random.Generator) -> Points:
        """The point with one of these axes changed: an integer by 1, or a choice to another."""
        here, points = self.level_at(point), [point]
        for axis in axes:
            shifts = np.array([-1.0, 1.0])
            if axis in self.choices:
                shifts = rng.permutation(int(self.levels[axis]))[:MOST_FLAGS] - here[axis]
            points += list(self.snap(point, np.outer(shifts, np.arange(len(point)) == axis)))
        found = np.array(points)
        return np.asarray(found[(self.level_at(found) != here).any(axis=1)])

    def cell_widths(self, point: Points) -> Floats:
        """The way to the farther neighbour on each axis, and 0 on a continuous one."""
        return np.maximum(self.snap(point, 1) - point, point - self.snap(point, -1))

    def features(self, points: Points) -> Floats:
        """What a model sees: the ordered coordinates first, and then a flag for each choice."""
        if not len(self.choices):
            return points
        levels = self.level_at(points) % MOST_FLAGS
        flags = [
            CHOICE_DISTANCE * (levels[..., [axis]] == np.arange(min(self.levels[axis], MOST_FLAGS)))
            for axis in self.choices
        ]
        return np.concatenate([points[..., self.ordered], *flags], axis=-1)


class _LogScale:
    """Maps [0, 1] onto itself as the logarithm maps [offset, offset + 1], where offset > 0."""

    def __init__(self, offsets: Floats) -> None:
        self._is_log, self._offsets = offsets > 0, np.where(offsets > 0, offsets, 1)
        self._widths = np.log1p(1 / self._offsets)

    def apply(self, points: Points) -> Points:
        return np.where(self._is_log, np.log1p(points / self._offsets) / self._widths, points)

    def undo(self, points: Points) -> Points:
        plain = np.minimum(self._offsets * np.expm1(points * self._widths), 1)
        return np.where(self._is_log & (points < 1), plain, points)
