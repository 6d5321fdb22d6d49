"""Keeps the trust region from shrinking to nothing at a kink, as Powell's lower bound ρ does.

The best design often lies where two stresses are equally large, so that their maximum has a kink.
Steps fail there at any radius. A model of points that stay apart sees a smooth valley instead.
"""

from evotell.searches.base import Problem
from evotell.searches.state import Stateful

FIRST = 0.1
MISSES_PER_PARAMETER = 2  # more failed steps than good ones, after which the least radius is halved


class Resolution(Stateful):
    """Only a design under limits has a least radius. Other searches do better without one."""

    stored = "least misses most_misses"

    def __init__(self, problem: Problem, radius: float) -> None:
        self.least = min(FIRST, radius) if problem.constraints and not problem.residuals else 0.0
        self.misses, self.most_misses = 0, MISSES_PER_PARAMETER * problem.dimension

    def next_radius(self, wanted: float, last: float, *, has_missed: bool) -> float:
        """The `last` radius was below the least one if the model saw no gain at that distance."""
        if not has_missed:
            self.misses = max(self.misses - 1, 0)
        if wanted < self.least:
            self.misses += has_missed
            if self.misses > self.most_misses or last < self.least:
                self.least, self.misses = min(self.least, last) / 2, 0
        return max(wanted, self.least)
