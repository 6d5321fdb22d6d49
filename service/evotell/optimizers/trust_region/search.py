"""Descents one after another, or side by side if there are workers to spare."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from evotell.optimizers.base import Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.grid import Grid, far_from
from evotell.optimizers.inside import Inside
from evotell.optimizers.scores import VIOLATION, Points, better, failed, ranking
from evotell.optimizers.trust_region.descent import Descent
from evotell.optimizers.trust_region.local_model import LocalModel, outputs_of
from evotell.optimizers.trust_region.probes import Surroundings
from evotell.optimizers.trust_region.subproblem import best_step

FIRST_RADIUS, RESTART_RADIUS, HOP_RADIUS = 0.2, 0.1, 0.05
MOST_DESCENTS = 4  # at once
ARCHIVE = 300
MOST_HOPS = 24  # after a record
SAME_MINIMUM = 0.03
HOPELESS = 10  # A descent ends when it lags the record by this many of its sure gains.


@dataclass(frozen=True)
class TrustRegionOptions(Options):
    longest_descent: int  # evaluations
    allowance: int  # evaluations, after which it begins a descent only if it is asked to


class TrustRegion(Optimizer[TrustRegionOptions]):
    """Proposes nothing while its descents wait for results, or when there is none."""

    def __init__(self, problem: Problem, options: TrustRegionOptions) -> None:
        super().__init__(problem, options)
        self.archive = self.best = self.minima = Results.none(problem)  # in the grid's coordinates
        self.descents: list[Descent] = []
        self.hops: list[Descent] = []  # They wait for their turn.
        self.awaits_start = problem.start is not None
        self.allowance = options.allowance

    @property
    def is_done(self) -> bool:
        return not self.descents and self.used >= self.allowance

    def extend(self) -> None:
        """Allow one more descent."""
        self.allowance = self.used + 1

    def record(self) -> Results:
        """The best end of a descent, if there is one."""
        return replace(self.minima[:1], points=self._grid().unstretched(self.minima.points[:1]))

    def propose(self, count: int) -> Batch:
        grid, points, turn = self._grid(), self.uniform(0), 0
        last = (
            self.generation + len(self.hops) + 2 * MOST_DESCENTS
        )  # In a small grid, all may be known.
        while (
            len(points) < count
            and self.generation < last
            and (turn < len(self.descents) or self._begin(grid))
        ):
            descent = self.descents[turn]
            around = Surroundings(grid, self.archive, self._out(), self.rng)
            if (point := descent.propose(self.used + len(points), around)) is not None:
                points = np.vstack([points, point])
            elif descent.is_done:
                self._conclude(descent, grid)
            else:
                turn += 1
        return self.tagged(grid.unstretched(points))

    def observe(self, results: Results) -> None:
        grid, before, self.awaits_start = self._grid(), self.best, False
        results = replace(results, points=grid.snap(grid.stretched(results.points)))
        self.best = (self.best + results[~failed(results.scores)]).best(1)
        self._remember(results)
        owners = {pending.tag: descent for descent in self.descents for pending in descent.pending}
        for row in np.flatnonzero(np.isin(results.tags, list(owners))):
            descent = owners[results.tags[row]]
            descent.observe(results[row : row + 1])
            descent.is_done |= self._is_futile(descent, grid)
        if not np.array_equal(before.scores, self.best.scores) and self.best.tags[0] not in owners:
            self._follow_best()

    def inside(self) -> Inside:
        points = self._grid().unstretched(self.best.points)
        radii = [f"Its trust region is {d.radius:.2g} of a range." for d in self.descents[:1]]
        return Inside(self.generation, "local", points, self.best.scores, radii)

    def _grid(self) -> Grid:
        return Grid(self.problem, stretch=self.problem.constraints > 0)

    def _out(self) -> Points:
        points = [pending.point for descent in self.descents for pending in descent.pending]
        return np.reshape(points, (-1, self.problem.dimension))

    def _remember(self, results: Results) -> None:
        """The best results, and the latest."""
        archive = self.archive + results
        latest = np.arange(len(archive))[-2 * ARCHIVE // 3 :]
        self.archive = archive[np.union1d(ranking(archive.scores)[: ARCHIVE // 3], latest)]

    def _begin(self, grid: Grid) -> bool:
        """Add a descent if one is due: from the centre, from a hop, or from a random point."""
        if len(self.descents) >= MOST_DESCENTS or self.awaits_start or self.used >= self.allowance:
            return False
        if self.hops:
            descent = self.hops.pop(0)
        elif not self.generation and not len(self.archive):
            descent = Descent(self.problem, grid.snap(np.full(len(grid.levels), 0.5)), FIRST_RADIUS)
        else:
            known = np.vstack([self.archive.points, self._out()])
            start = far_from(known, grid.snap(0.05 + 0.9 * self.uniform(3)))
            descent = Descent(self.problem, start, RESTART_RADIUS)
        self.descents.append(descent)
        self.generation += 1
        return True

    def _follow_best(self) -> None:
        """A result from elsewhere has beaten all of ours, so a descent goes on from it."""
        first = self.descents[0] if self.descents else None
        gap = np.abs(first.centre.points - self.best.points) if first and len(first.known) else None
        if first is None or first.is_done or gap is None or gap.max() > 2 * first.radius:
            first = Descent(self.problem, self.best.points[0], RESTART_RADIUS)
            self.descents = [first, *self.descents[: MOST_DESCENTS - 1]]
            self.generation += 1
        first.observe(self.best)

    def _is_futile(self, descent: Descent, grid: Grid) -> bool:
        """Whether it has gone on too long, nears a known minimum, or cannot catch up."""
        if descent.used > self.options.longest_descent:
            return True
        record = self.minima[:1]
        if (
            not (len(descent.known) and len(record))
            or better(descent.known.scores, record.scores[0]).any()
        ):
            return False
        gaps = np.abs(self.minima.points - descent.centre.points)
        if (gaps <= np.where(grid.is_discrete, 0, SAME_MINIMUM)).all(axis=1).any():
            return True
        if descent.sure_gain is None or record.scores[0, VIOLATION]:
            return False
        lag = descent.merit.gain(outputs_of(descent.centre)[0], outputs_of(record)[0])
        return lag > HOPELESS * descent.sure_gain

    def _conclude(self, descent: Descent, grid: Grid) -> None:
        self.descents.remove(descent)
        before, self.minima = self.minima[:1], (self.minima + descent.known.best(1)).best(50)
        if grid.is_discrete.any() and not np.array_equal(before.scores, self.minima.scores[:1]):
            self.hops = self._hops_from(descent, grid)

    def _hops_from(self, descent: Descent, grid: Grid) -> list[Descent]:
        """A descent for each neighbouring integer and other choice, the most promising first."""
        model, hops = LocalModel(descent.centre, self.archive, grid), []
        margins = np.full(self.problem.constraints, 1e-4)
        for start in grid.neighbours(model.point, np.flatnonzero(grid.is_discrete), self.rng):
            if (self.minima.points != start)[:, grid.is_discrete].any(axis=1).all():
                is_choice = bool((start != model.point)[grid.choices].any())
                step = best_step(
                    model, start, np.where(grid.is_discrete | is_choice, 0, FIRST_RADIUS), margins
                )
                hop = Descent(self.problem, step.point, RESTART_RADIUS if is_choice else HOP_RADIUS)
                hop.merit, hop.moves_integers = deepcopy(descent.merit), is_choice
                hop.probes_due *= is_choice
                hops.append((float(np.nan_to_num(descent.merit.of(step.outputs))), hop))
        return [hop for _, hop in sorted(hops, key=lambda pair: pair[0])[:MOST_HOPS]]
