"""A search that fills the space evenly, by Mitchell's best-candidate sampling (1991)."""

import numpy as np

from evotell.models.sampling import far_from
from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.inside import Inside
from evotell.searches.results import Batch, Results
from evotell.searches.scores import Points, no_scores

CANDIDATES = 8  # Each point is the best of this many.
AVOIDED = 500  # It keeps away from this many of the latest points.


class SpaceFilling(Optimizer[Options]):
    """Each point lies far from those that it has proposed or observed."""

    default_lockstep = False
    stored, version = "avoided", 1

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.avoided = self.uniform(0)

    def propose(self, count: int) -> Batch:
        points = self.uniform(count)
        for row in range(min(count, AVOIDED)):
            points[row] = far_from(self.avoided, self.uniform(CANDIDATES))
            self._avoid(points[row])
        return self.tagged(points)

    def observe(self, results: Results) -> None:
        self._avoid(results.points)

    def inside(self) -> Inside:
        return Inside(0, "sample", self.uniform(0), no_scores())

    def _avoid(self, points: Points) -> None:
        self.avoided = np.vstack([self.avoided, points])[-AVOIDED:]
