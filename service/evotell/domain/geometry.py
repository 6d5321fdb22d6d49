"""Arrays of points in the unit cube: their levels, their neighbours, and what a model sees."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from evotell.domain.axes import Axis
from evotell.domain.catalogue import Catalogue

if TYPE_CHECKING:
    from evotell.domain.repair import Repairer

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
View = Literal["cube", "sizes", "logarithms"]

CHOICE_DISTANCE = 0.35  # along its own feature, between a choice and all the others
FLAGS_PER_DIGIT, MOST_DIGITS = (
    256,
    2,
)  # A level is written in this base, with a flag for each digit.
MOST_OTHER_CHOICES = 12  # that are listed as neighbours along one axis
# A range that begins nearer to 0, or farther from it, gets the log scale of these offsets.
LEAST_OFFSET, MOST_OFFSET = 0.03, 1e3


class Geometry:
    """All methods but `from_cube` take points in the geometry's own coordinates.

    In the view "cube" those are the cube's. The view "sizes" lays catalogues out by size, so that
    they are ordered. The view "logarithms" also puts every positive range on a log scale.
    """

    def __init__(
        self, axes: Sequence[Axis], view: View = "cube", repairer: "Repairer | None" = None
    ) -> None:
        self.repairer = repairer  # if there are conditions or rules
        self.dimension = len(axes)
        self.levels = np.array([axis.levels for axis in axes], dtype=float)
        self.is_discrete = self.levels > 0
        self.is_catalogue = np.array([bool(axis.sizes) and view != "cube" for axis in axes], bool)
        is_ordered = self.is_catalogue | np.array([axis.is_ordered for axis in axes], bool)
        self.ordered, self.choices = np.flatnonzero(is_ordered), np.flatnonzero(~is_ordered)
        offsets = np.array([axis.offset for axis in axes])
        self.has_positive_ranges = bool(offsets.any())
        is_scaled = (offsets > 0) & (view == "logarithms")
        self._scale = _LogScale(is_scaled * np.clip(offsets, LEAST_OFFSET, MOST_OFFSET))
        self._cells = _LogScale(np.array([axis.log_offset for axis in axes]))
        self._counts = np.maximum(self.levels, 1)
        self._flags: dict[bytes, Indices] = {}
        sharing = defaultdict[tuple[float, ...], list[int]](list)  # the axes of each catalogue
        for axis in np.flatnonzero(self.is_catalogue).tolist():
            sharing[tuple(axes[axis].sizes)].append(axis)
        self._catalogues = [
            (np.array(its), Catalogue(sizes, is_logarithmic=view == "logarithms"))
            for sizes, its in sharing.items()
        ]

    def from_cube(self, points: Floats) -> Floats:
        own = np.array(self._scale.apply(points))
        for axes, catalogue in self._catalogues:
            own[..., axes] = catalogue.from_cube(points[..., axes])
        return own

    def to_cube(self, points: Floats) -> Floats:
        cube = np.array(self._scale.undo(points))
        for axes, catalogue in self._catalogues:
            cube[..., axes] = catalogue.to_cube(points[..., axes])
        return cube

    def level_at(self, points: Floats) -> Floats:
        """The levels are numbered in the order in which they lie along each axis."""
        levels = np.floor(self._cells.undo(self._scale.undo(points)) * self._counts)
        for axes, catalogue in self._catalogues:
            levels[..., axes] = catalogue.rank_at(points[..., axes])
        return np.asarray(np.clip(levels, 0, self._counts - 1))

    def snap(self, points: Floats, shift: Floats | float = 0) -> Floats:
        """Each discrete coordinate at the centre of its cell, or of one `shift` levels further."""
        points = np.clip(points, 0, 1)
        if not self.is_discrete.any():
            return points
        levels = np.clip(self.level_at(points) + shift, 0, self._counts - 1)
        return np.where(self.is_discrete, self.centres(levels), points)

    def centres(self, levels: Floats) -> Floats:
        centres = self._scale.apply(self._cells.apply((levels + 0.5) / self._counts))
        for axes, catalogue in self._catalogues:
            centres[..., axes] = catalogue.places[levels[..., axes].astype(np.intp)]
        return centres

    def is_active(self, points: Floats) -> NDArray[np.bool_]:
        """For each coordinate, whether its parameter exists at that point."""
        if not self.repairer:
            return np.ones(points.shape, bool)
        return self.repairer.region.is_active(self.to_cube(np.atleast_2d(points))).reshape(
            points.shape
        )

    def without_inactive(self, points: Floats) -> Floats:
        """Points that differ only in inactive parameters become equal."""
        if not (self.repairer and self.repairer.region.rules.when):
            return points
        idle = self.snap(self.from_cube(np.full(self.dimension, 0.5)))
        return np.where(self.is_active(points), points, idle)

    def placed(self, points: Floats) -> Floats:
        """The cube's points here, so that those of the same design are equal."""
        return self.without_inactive(self.snap(self.from_cube(points)))

    def keep_rules(self, points: Floats) -> NDArray[np.bool_]:
        """Whether each point does, as it is."""
        if not self.repairer:
            return np.ones(len(points), bool)
        region = self.repairer.region
        pieces = np.array_split(self.to_cube(points), math.ceil(len(points) / region.most_points))
        return np.concatenate([region.is_allowed(piece) for piece in pieces])

    def allowed(self, points: Floats) -> Floats:
        """These candidates snapped and quickly repaired, without those that still break a rule."""
        points = self.snap(points)
        if not self.repairer:
            return points
        found, is_allowed = self.repairer.quickly(self.to_cube(points))
        return self._moved(points, found)[is_allowed]

    def repaired(self, points: Floats) -> Floats:
        """For each point, snapped, an allowed one nearby."""
        points = self.snap(points)
        if not self.repairer:
            return points
        return self._moved(points, self.repairer.thoroughly(self.to_cube(points)))

    def centre(self) -> Floats:
        """The middle. Where that is not well inside the rules, the mean of some allowed points."""
        middle = np.full((1, self.dimension), 0.5)
        if self.repairer and self.repairer.region.violations(self.to_cube(middle)).any():
            mean = self.from_cube(self.repairer.anchors.mean(axis=0))
            middle[:, self.repairer.region.moving] = mean[self.repairer.region.moving]
        return np.asarray(self.repaired(middle)[0])

    def _moved(self, points: Floats, found: Floats) -> Floats:
        """A coordinate that the repair has left alone keeps all its bits."""
        own = np.where(found == self.to_cube(points), points, self.from_cube(found))
        return self.without_inactive(self.snap(own))

    def neighbours(self, point: Floats, axes: Indices, rng: np.random.Generator) -> Floats:
        """The point with one of these axes changed: an integer by 1, or a choice to another."""
        here, points = self.level_at(point), [point]
        for axis in axes[self.is_active(point)[axes]]:
            shifts = np.array([-1.0, 1.0])
            if axis in self.choices:
                shifts = rng.permutation(int(self.levels[axis]))[:MOST_OTHER_CHOICES] - here[axis]
            points += list(self.snap(point, np.outer(shifts, np.arange(len(point)) == axis)))
        found = self.allowed(np.array(points))
        return np.asarray(found[(self.level_at(found) != here).any(axis=1)])

    def cell_widths(self, point: Floats) -> Floats:
        """The way to the farther neighbour on each axis, and 0 on a continuous one."""
        return np.maximum(self.snap(point, 1) - point, point - self.snap(point, -1))

    def features(self, points: Floats, flagged: Indices | None = None) -> Floats:
        """What a model sees: the ordered coordinates first, and then flags for each choice.

        No two levels of an axis have the same flags. `flagged` names other axes than the choices.
        """
        points = self.without_inactive(points)
        axes, divisors, digits = self.flags(self.choices if flagged is None else flagged)
        if not len(axes):
            return points
        levels = self.level_at(points).astype(np.intp)[..., axes]
        is_short = divisors.max() == 1  # Then the slow division is needless.
        are_set = (levels if is_short else levels // divisors % FLAGS_PER_DIGIT) == digits
        return np.concatenate([points[..., self.ordered], CHOICE_DISTANCE * are_set], axis=-1)

    def flags(self, axes: Indices) -> Indices:
        """A column for each flag: its axis, and the place and value of the digit that sets it."""
        if (key := axes.tobytes()) not in self._flags:
            columns = [
                (axis, place, digit)
                for axis, count in zip(axes.tolist(), self.levels[axes].tolist(), strict=True)
                for place in (FLAGS_PER_DIGIT**power for power in range(MOST_DIGITS))
                for digit in range(min(math.ceil(count / place), FLAGS_PER_DIGIT))
                if place < count
            ]
            self._flags[key] = np.array(columns, dtype=np.intp).reshape(-1, 3).T
        return self._flags[key]


class _LogScale:
    """Maps [0, 1] onto itself as the logarithm maps [offset, offset + 1], where offset > 0."""

    def __init__(self, offsets: Floats) -> None:
        self._is_log, self._offsets = offsets > 0, np.where(offsets > 0, offsets, 1)
        self._widths, self._is_needed = np.log1p(1 / self._offsets), offsets.any()

    def apply(self, points: Floats) -> Floats:
        if not self._is_needed:
            return points
        return np.where(self._is_log, np.log1p(points / self._offsets) / self._widths, points)

    def undo(self, points: Floats) -> Floats:
        if not self._is_needed:
            return points
        plain = np.minimum(self._offsets * np.expm1(points * self._widths), 1)
        return np.where(self._is_log & (points < 1), plain, points)
