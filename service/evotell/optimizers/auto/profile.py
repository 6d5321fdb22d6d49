"""The search for the lowest of all minima along one axis.

It is STEP (Swarzberg, Seront and Bersini, 1994), with parabolic steps to refine each minimum.
"""

import numpy as np

from evotell.optimizers.scores import Floats
from evotell.optimizers.state import Stateful

REAL_GAIN = 1e-3  # as a share of the axis's median height above the lowest
LOPSIDED = 4  # Parabolic steps converge slowly in a bracket whose sides differ by this factor.
SHORTEST = 1e-9  # of a parabolic step
EVEN = np.linspace(0, 1, 33)


class Profile(Stateful):
    """The objective at some places of an axis, as heights above that at the first place."""

    def __init__(self, place: float) -> None:
        self.places, self.heights = np.array([place]), np.zeros(1)  # in the order of the places
        self.idle = 0  # results since the last real gain

    @property
    def best_place(self) -> float:
        return float(self.places[np.argmin(self.heights)])

    @property
    def real_gain(self) -> float:
        """The median is taken at even places, since the tried ones crowd around the minima."""
        median = np.sort(np.interp(EVEN, self.places, self.heights))[len(EVEN) // 2]
        return REAL_GAIN * float(median - self.heights.min())

    def add(self, place: float, height: float | None) -> None:
        """A failure has no height, and counts as the highest so far."""
        height = float(self.heights.max()) if height is None else height
        self.idle = 0 if height < self.heights.min() - self.real_gain else self.idle + 1
        row = np.searchsorted(self.places, place)
        self.places = np.insert(self.places, row, place)
        self.heights = np.insert(self.heights, row, height)

    def next_place(self, running: Floats, round_off: float) -> float:
        """The bounds come first, then a minimum that promises a record, and else a new region."""
        places = np.union1d(self.places, running)
        for bound in (0.0, 1.0):
            if bound not in places:
                return bound
        rises = np.interp(places, self.places, self.heights - self.heights.min())
        place = parabolic_step(
            places, np.where((places[:, None] == running).any(axis=1), np.nan, rises), round_off
        )
        return easiest_split(places, rises + self.real_gain) if place is None else place


def parabolic_step(places: Floats, rises: Floats, least_gain: float) -> float | None:
    """A place in the bracket whose parabola falls furthest below zero, if any does.

    A bracket is three neighbouring places, of which the middle one is lowest. A place whose
    rise is NaN belongs to none.
    """
    widths, changes = np.diff(places), np.diff(rises)
    firsts = np.flatnonzero((changes[:-1] < 0) & (changes[1:] > 0))
    left, right = widths[firsts], widths[firsts + 1]
    slopes = changes[firsts] / left
    curvatures = (changes[firsts + 1] / right - slopes) / (left + right)
    shifts = -(slopes / curvatures + left) / 2  # from the middle place to the vertex
    vertices = rises[firsts + 1] - curvatures * shifts**2
    vertices[np.abs(shifts) < SHORTEST] = np.inf
    if not (vertices < -least_gain).any():
        return None
    is_lopsided = np.maximum(left, right) > LOPSIDED * np.minimum(left, right)
    shifts = np.where(is_lopsided, np.sign(right - left) * np.sqrt(left * right), shifts)
    return float((places[firsts + 1] + shifts)[np.argmin(vertices)])


def easiest_split(places: Floats, rises: Floats) -> float:
    """The middle of the interval in which the flattest parabola would come down to zero."""
    widths, roots = np.diff(places), np.sqrt(rises)
    difficulties = (roots[:-1] + roots[1:]) / widths
    easiest = np.lexsort((-widths, difficulties))[0]
    return float(places[easiest : easiest + 2].mean())
