"""How the radius follows a step's ratio of actual to predicted gain, after Powell's BOBYQA."""

from evotell.searches.base import Problem
from evotell.searches.state import Stateful

POOR, GOOD = 0.1, 0.7  # the ratios η₁ and η₂, below and above which the radius shrinks and grows
SHRINK = 0.7  # Powell halves the radius. We shrink it more gently after a step that has gained.
MOST_SHRINKING = 5  # One step divides the radius by at most this.
LARGEST, FIRST_LOWER_BOUND = 0.5, 0.1  # Like every radius, they are shares of a range.
MISSES_PER_PARAMETER = 2  # more poor steps than others, after which the lower bound is halved


def next_radius(radius: float, length: float, ratio: float) -> float:
    if ratio >= POOR:
        return max(SHRINK * radius, 2 * length) if ratio > GOOD else max(radius / 2, length)
    if ratio >= 0:
        return SHRINK * radius
    return max(min(radius / 2, 2 * length), radius / MOST_SHRINKING)


def next_radius_of_fit(radius: float, length: float, ratio: float) -> float:
    """A poor step teaches a model of residuals much, so the radius shrinks only slowly."""
    if ratio > GOOD:
        return max(radius, 2 * length)
    return radius if ratio >= POOR else SHRINK * radius


class LowerBound(Stateful):
    """Powell's ρ, for designs under limits, whose optimum often lies at a kink.

    Steps are poor there at any radius. A model of points that stay apart sees a smooth valley.
    """

    stored = "rho misses most_misses"

    def __init__(self, problem: Problem, radius: float) -> None:
        self.rho = 0.0 if problem.residuals else min(FIRST_LOWER_BOUND, radius)
        self.misses, self.most_misses = 0, MISSES_PER_PARAMETER * problem.dimension

    def apply(self, wanted: float, last: float, ratio: float) -> float:
        """The `last` radius was below ρ if the model saw no gain at that distance."""
        if ratio >= POOR:
            self.misses = max(self.misses - 1, 0)
        elif wanted < self.rho:
            self.misses += 1
        if wanted < self.rho and (self.misses > self.most_misses or last < self.rho):
            self.rho, self.misses = min(self.rho, last) / 2, 0
        return max(wanted, self.rho)
