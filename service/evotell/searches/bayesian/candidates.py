"""Finds a point that scores high, by mutating good ones. It needs no gradients."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.searches.scores import Floats, Points

FIRST_MUTANTS, UNIFORM = 250, 150
ROUNDS, PARENTS, MUTANTS = 5, 8, 80
MORE_AXES = (0, 1, 4, 20)  # A mutant changes one axis, and about so many more.
STEPS = (0.003, 0.5)  # the range of a step's standard deviation, as a share of the box
LEAST_DISCRETE_STEP = 0.7  # levels
REDRAWN = 0.15  # the share of mutants whose changed axes are drawn anew; a choice always is
HALF_WIDTHS, MOST_STRETCH = (0.03, 0.25), 4  # of a box about one point


class Box:
    """At first it is the whole space. An axis with a high rate is mutated more often."""

    def __init__(self, geometry: Geometry, rates: Floats, rng: np.random.Generator) -> None:
        self._geometry, self._rates, self._rng = geometry, rates, rng
        self._odds = np.sqrt(rates) / np.sqrt(rates).sum()
        self._is_choice = np.isin(np.arange(geometry.dimension), geometry.choices)
        self._low, self._high = np.zeros(geometry.dimension), np.ones(geometry.dimension)

    def around(self, centre: Points) -> Self:
        """A box of a random size, stretched by the length scales (Eriksson and others, 2019)."""
        lengths = self._rates**-0.5
        stretches = np.clip(
            lengths / np.exp(np.log(lengths).mean()), 1 / MOST_STRETCH, MOST_STRETCH
        )
        widths = np.exp(self._rng.uniform(*np.log(HALF_WIDTHS))) * stretches
        widths = np.where(
            self._is_choice, 1, np.maximum(widths, self._geometry.cell_widths(centre))
        )
        box = copy(self)
        box._low, box._high = np.maximum(centre - widths, 0), np.minimum(centre + widths, 1)
        return box

    def maximize(self, score: Callable[[Points], Floats], starts: Points) -> tuple[Points, float]:
        uniform = self._geometry.allowed(self._uniform(UNIFORM))
        points = np.vstack(
            [
                starts[: int(bool(self._geometry.repairer))],
                self._mutants(starts, FIRST_MUTANTS),
                uniform,
            ]
        )
        scores = score(points)
        for _ in range(ROUNDS):
            best = np.argsort(-scores, kind="stable")[:PARENTS]
            new = self._mutants(points[best], MUTANTS)
            scores = np.append(scores[best], score(new) if len(new) else [])
            points = np.vstack([points[best], new])
        return points[np.argmax(scores)], float(scores.max())

    def _uniform(self, count: int) -> Points:
        return self._low + (self._high - self._low) * self._rng.random((count, len(self._low)))

    def _mutants(self, parents: Points, count: int) -> Points:
        rng, geometry, shape = self._rng, self._geometry, (count, len(self._odds))
        points = parents[rng.integers(len(parents), size=count)]
        more, size, kind, first = rng.random((4, count, 1))
        is_changed = (
            rng.random(shape) < np.take(MORE_AXES, (more * len(MORE_AXES)).astype(int)) * self._odds
        )
        is_changed |= np.searchsorted(self._odds.cumsum(), first) == np.arange(shape[1])
        stds = STEPS[0] * (STEPS[1] / STEPS[0]) ** size * (self._high - self._low)
        least = LEAST_DISCRETE_STEP * geometry.is_discrete / np.maximum(geometry.levels, 1)
        moved = points + np.maximum(stds, least) * rng.standard_normal(shape)
        moved = np.where(self._is_choice | (kind < REDRAWN), self._uniform(count), moved)
        return geometry.allowed(np.clip(np.where(is_changed, moved, points), self._low, self._high))
