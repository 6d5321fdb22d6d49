"""What a search under noise does beyond any other optimizer."""

from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass

import numpy as np

from evotell.optimizers.base import Batch, NoisyResults, Optimizer, Options, Problem, Results
from evotell.optimizers.grid import Grid
from evotell.optimizers.scores import Points

MOST_REMEMBERED, MOST_NUMBERS = 10_000, 250_000  # the latest results, and their coordinates


@dataclass(frozen=True)
class Recommendation:
    number: int  # of a trial at the point that seems best
    mean: float  # that is expected of the value there
    noise: float  # the standard deviation of one evaluation there


class NoisyOptimizer(Optimizer[Options]):
    """Its tags need not differ: the trials that have the same tag get the same seed."""

    default_lockstep = False

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.results = NoisyResults.empty(problem)
        self.seen = 0

    @abstractmethod
    def recommend(self) -> Recommendation | None:
        """None until some trial has succeeded."""

    def observe(self, results: Results) -> None:
        assert isinstance(results, NoisyResults)
        width = self.problem.dimension + self.problem.constraints
        self.results = (self.results + results)[-min(MOST_REMEMBERED, MOST_NUMBERS // width) :]
        self.seen += len(results)

    def sharing_seeds(self, points: Points, group: int) -> Batch:
        """Each `group` points in a row share a new seed, but no point gets a seed twice."""
        batch, copies = self.tagged(points), Counter[tuple[int, bytes]]()
        tags = batch.tags - np.arange(len(points)) % group
        for row, point in enumerate(Grid(self.problem).snap(points)):
            key = (tags[row], point.tobytes())
            tags[row] += copies[key]
            copies[key] += 1
        return Batch(tags, points, batch.probes)
