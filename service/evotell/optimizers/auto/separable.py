"""A global search along each axis, for an objective that is a sum of one term per parameter."""

from dataclasses import dataclass

import numpy as np

from evotell.analysis.scales import SUMMABLE
from evotell.optimizers.auto.profile import Profile
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.inside import Inside
from evotell.optimizers.scores import ROUND_OFF, VALUE, Points, failed
from evotell.optimizers.state import Stateful

INTERACTION = 1e-4  # the most that passes a test, as a share of the smaller effect
PATIENCE = 60  # results on each axis, without a real gain on any
MOST_PER_AXIS, MOST_RUNNING = 300, 4  # points on an axis: in all, and at a time


@dataclass(frozen=True)
class Probe(Stateful):
    """A point that has the best places so far on all axes but one."""

    tag: int
    axis: int
    place: float
    offset: float  # The point's value less this is the height of its place.


class SeparableSearch(Optimizer[Options]):
    """Begins at the best foreign result, and ends at once if any parameters interact.

    It proposes nothing while its points are out, or once it is done.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.base = self.tested = Results.none(problem)
        self.far = self.uniform(1)  # The tests move coordinates of the base to those of this point.
        self.profiles: list[Profile] = []  # one for each axis, once all tests are passed
        self.running: list[Probe] = []
        self.is_done = False

    def propose(self, count: int) -> Batch:
        if self.is_done or not len(self.base):
            return self.tagged(self.uniform(0))
        return self.tagged(self._along_axes(count) if self.profiles else self._next_test())

    def observe(self, results: Results) -> None:
        if self.is_done:
            return
        own = results[results.tags != FOREIGN]
        if not self.used:
            self.base = (self.base + results[~failed(results.scores)]).best(1)
        elif self.profiles:
            self._add_heights(own)
        elif len(own):
            self.tested += own
            if len(self.tested) == self.used:
                self._judge_test()

    def inside(self) -> Inside:
        note = "It searches each parameter's whole range, unless the parameters prove to interact."
        return Inside(self.generation, "separable", self.base.points, self.base.scores, [note])

    def _next_test(self) -> Points:
        """Test k halves the axes by bit k of their numbers, so that each pair is parted once."""
        if len(self.tested) < self.used:
            return self.uniform(0)
        half = np.arange(self.problem.dimension) // 2**self.generation % 2 == 1
        self.generation += 1
        halves = np.where([half, ~half], self.far, self.base.points)
        return halves if self.used else np.vstack([self.far, halves])

    def _judge_test(self) -> None:
        """The effects of moving each half must add up to the effect of moving both."""
        values = (self.base + self.tested[np.argsort(self.tested.tags)]).scores[:, VALUE]
        if np.abs(values).max() >= SUMMABLE:  # The value of a failure is that large too.
            self.is_done = True
            return
        both, first, second = values[[1, -2, -1]] - values[0]
        if abs(both - first - second) >= INTERACTION * min(abs(first), abs(second)):
            self.is_done = True
        elif 2**self.generation >= self.problem.dimension:
            self.profiles = [Profile(place) for place in self.base.points[0]]

    def _along_axes(self, count: int) -> Points:
        """A probe for each axis that has none running, and more for spare workers."""
        best = np.array([profile.best_place for profile in self.profiles])
        is_stalled = min(profile.idle for profile in self.profiles) >= PATIENCE
        if is_stalled or self.used >= MOST_PER_AXIS * len(best):
            self.is_done = True
            self.profiles, self.running = [], []  # Otherwise every later step would store them.
            return best[None]  # No probe may have had the best places on all axes.
        lowest = [float(profile.heights.min()) for profile in self.profiles]
        value = float(self.base.scores[0, VALUE]) + sum(lowest)
        points: list[Points] = []
        for allowed in range(1, MOST_RUNNING + 1):
            for axis, profile in enumerate(self.profiles):
                running = np.array([probe.place for probe in self.running if probe.axis == axis])
                if len(running) < allowed and (allowed == 1 or len(points) < count):
                    place = profile.next_place(running, ROUND_OFF * abs(value))
                    tag = self.used + len(points)
                    self.running.append(Probe(tag, axis, place, value - lowest[axis]))
                    points.append(np.where(np.arange(len(best)) == axis, place, best))
        return np.reshape(points, (-1, len(best)))

    def _add_heights(self, results: Results) -> None:
        scores = dict(zip(results.tags.tolist(), results.scores, strict=True))
        for probe in self.running:
            if (score := scores.get(probe.tag)) is not None:
                height = np.clip(score[VALUE], -SUMMABLE, SUMMABLE) - probe.offset
                self.profiles[probe.axis].add(probe.place, None if failed(score) else height)
        self.running = [probe for probe in self.running if probe.tag not in scores]
