"""Descents one after another, or side by side if there are workers to spare."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.sampling import far_from
from evotell.searches.base import Options, Problem
from evotell.searches.correction import Correction, Lessons
from evotell.searches.inside import Inside
from evotell.searches.local.base import LocalSearch
from evotell.searches.local.trust_region.descent import SETTLED_RADIUS, Descent
from evotell.searches.local.trust_region.fitting import FitDescent, FitModel
from evotell.searches.local.trust_region.local_model import outputs_of
from evotell.searches.local.trust_region.probes import Surroundings
from evotell.searches.local.trust_region.subproblem import best_step
from evotell.searches.results import FOREIGN, Batch, Purpose, Results
from evotell.searches.scores import VIOLATION, Points, better, failed, ranking

FIRST_RADIUS, RESTART_RADIUS, HOP_RADIUS = 0.2, 0.1, 0.05
MOST_DESCENTS = 4  # at once
MOST_HOPS = 24  # after a record
MOST_MINIMA = 20
CROWD, FOR_A_CROWD = 40, 12  # Each point needs a model, and so many workers must not wait for all.
SAME_MINIMUM = 0.03
CLEAR_GAIN = 1e-4  # of the misfit
HOPELESS = 10  # A descent ends when it lags the record by this many of its sure gains.


@dataclass(frozen=True)
class TrustRegionOptions(Options):
    longest_descent: int  # evaluations
    allowance: int  # evaluations, after which it begins a descent only if it is asked to


class TrustRegion(LocalSearch[TrustRegionOptions]):
    """Proposes nothing while its descents wait for results, or when there is none."""

    uses_residuals = True
    version = 1
    stored = "archive best minima descents hops awaits_start allowance planned probed"

    def __init__(self, problem: Problem, options: TrustRegionOptions) -> None:
        super().__init__(problem, options)
        self.archive = self.best = self.minima = problem.no_results()  # in the space's coordinates
        self.descents: list[Descent] = []
        self.hops: list[Descent] = []  # They start at neighbouring discrete values, and wait.
        self.awaits_start = problem.start is not None
        self.allowance = options.allowance
        self.planned = self.probed = self.uniform(0)  # probes of the Jacobian, and their centre

    @property
    def is_done(self) -> bool:
        return not (self.descents or len(self.planned)) and self.used >= self.allowance

    @property
    def minimum(self) -> Results:
        return replace(self.minima[:1], points=self._space().to_cube(self.minima.points[:1]))

    def restart(self, best: Results) -> None:
        self.allowance = self.used + 1

    def meet(self, best: Results, minimum: Results) -> None:
        """In a fit, a global search only has to find a basin. Gauss-Newton steps do the rest."""
        is_ahead = better(best.scores, self.best.scores * (1 - CLEAR_GAIN)).all()
        if (self.problem.residuals and is_ahead) or not len(self.archive):
            self.observe(best.as_foreign())

    def lessons(self) -> Lessons:
        """The radius is that of the descent which has the best result, if one is under way."""
        radii = [d.radius for d in self.descents if np.isin(self.best.scores, d.known.scores).all()]
        left = max(self.allowance - self.used, 0)
        return {"radius": max(radii, default=SETTLED_RADIUS), "allowance": left}

    def resume(self, correction: Correction) -> None:
        if correction.keeps_optimum and "radius" in correction.lessons:
            self.allowance = correction.lessons["allowance"]
            self.descents = [self._descent(self.best.points[0], correction.lessons["radius"])]
            self.descents[0].observe(self.best)

    def propose(self, count: int) -> Batch:
        count = FOR_A_CROWD if count > CROWD and not self.problem.lockstep else count
        space, turn, left = self._space(), 0, self.problem.budget - self.used
        is_ending = left <= 2 * self.problem.dimension < self.used / 2
        if is_ending and not self._is_gaining():
            self._plan_jacobian(self.best, space)
        points, self.planned = self.planned[:count], self.planned[count:]
        purposes = [Purpose.SLOPE.value] * len(points)
        # In a small space every descent may end at once, so the number of new ones is bounded.
        last = self.generation + len(self.hops) + 2 * MOST_DESCENTS
        while (
            len(points) < count
            and self.generation < last
            and (turn < len(self.descents) or self._begin(space))
        ):
            descent = self.descents[turn]
            around = Surroundings(space, self.archive, self._out(), self.rng)
            if pending := descent.propose(self.used + len(points), around):
                points = np.vstack([points, pending.point])
                purposes.append(pending.purpose)
            elif descent.is_done:
                self._conclude(descent, space)
                room = count - len(points)
                points, self.planned = np.vstack([points, self.planned[:room]]), self.planned[room:]
                purposes += [Purpose.SLOPE.value] * (len(points) - len(purposes))
            else:
                turn += 1
        return self.tagged(space.to_cube(points), np.array(purposes, dtype=np.intp))

    def observe(self, results: Results) -> None:
        space, before, self.awaits_start = self._space(), self.best, False
        results = replace(results, points=space.snap(space.from_cube(results.points)))
        self.best = (self.best + results[~failed(results.scores)]).best(1)
        self._remember(results)
        owners = {pending.tag: descent for descent in self.descents for pending in descent.pending}
        for row in np.flatnonzero(np.isin(results.tags, list(owners))):
            descent = owners[results.tags[row]]
            descent.observe(results[row : row + 1])
            descent.is_done |= self._is_futile(descent, space)
        is_foreign = (self.best.tags == FOREIGN).any()
        if not np.array_equal(before.scores, self.best.scores) and is_foreign:
            self._follow_best()

    def inside(self) -> Inside:
        points = self._space().to_cube(self.best.points)
        radii = [f"Its trust region is {d.radius:.2g} of a range." for d in self.descents[:1]]
        return Inside(self.generation, "local", points, self.best.scores, radii)

    def _descent(self, start: Points, radius: float) -> Descent:
        if self.problem.residuals:
            return FitDescent(self.problem, start, min(radius, RESTART_RADIUS))
        return Descent(self.problem, start, radius)

    def _plan_jacobian(self, centre: Results, space: Geometry) -> None:
        """A fit's standard errors need good slopes at its best point."""
        if (
            self.problem.residuals
            and len(centre)
            and not (np.abs(self.probed - centre.points).max(axis=1) < 1e-3).any()
        ):
            self.planned = FitModel(centre, self.archive, space).jacobian_probes()
            self.probed = centre.points

    def _is_gaining(self) -> bool:
        """Whether the latest results have lowered a misfit. Then the best is not yet the fit."""
        values = np.nan_to_num(outputs_of(self.archive)[:, 0], nan=np.inf)
        earlier = values[: -self.problem.dimension].min(initial=np.inf)
        return bool(values.min(initial=np.inf) < 0.98 * earlier)

    def _space(self) -> Geometry:
        problem = self.problem
        is_design = problem.constraints and not problem.residuals
        return problem.domain.logarithmic if is_design else problem.domain

    def _out(self) -> Points:
        points = [pending.point for descent in self.descents for pending in descent.pending]
        return np.reshape(points, (-1, self.problem.dimension))

    def _remember(self, results: Results) -> None:
        """The best results, and the latest."""
        archive = self.archive + results
        size = self.problem.max_archive
        latest = np.arange(len(archive))[-2 * size // 3 :]
        self.archive = archive[np.union1d(ranking(archive.scores)[: size // 3], latest)]

    def _begin(self, space: Geometry) -> bool:
        """Add a descent if one is due: from the centre, from a hop, or from a random point."""
        if len(self.descents) >= MOST_DESCENTS or self.awaits_start or self.used >= self.allowance:
            return False
        if self.hops:
            descent = self.hops.pop(0)
        elif not self.generation and not len(self.archive):
            descent = self._descent(space.snap(np.full(len(space.levels), 0.5)), FIRST_RADIUS)
        else:
            known = np.vstack([self.archive.points, self._out()])
            start = far_from(known, space.snap(0.05 + 0.9 * self.uniform(3)))
            descent = self._descent(start, RESTART_RADIUS)
        self.descents.append(descent)
        self.generation += 1
        return True

    def _follow_best(self) -> None:
        """A result from elsewhere has beaten all of ours, so a descent goes on from it."""
        first = self.descents[0] if self.descents else None
        gap = np.abs(first.centre.points - self.best.points) if first and len(first.known) else None
        if first is None or first.is_done or gap is None or gap.max() > 2 * first.radius:
            first = self._descent(self.best.points[0], RESTART_RADIUS)
            self.descents = [first, *self.descents[: MOST_DESCENTS - 1]]
            self.generation += 1
        first.observe(self.best)

    def _is_futile(self, descent: Descent, space: Geometry) -> bool:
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
        if (gaps <= np.where(space.is_discrete, 0, SAME_MINIMUM)).all(axis=1).any():
            return True
        if descent.sure_gain is None or record.scores[0, VIOLATION]:
            return False
        lag = descent.merit.gain(outputs_of(descent.centre)[0], outputs_of(record)[0])
        return lag > HOPELESS * descent.sure_gain

    def _conclude(self, descent: Descent, space: Geometry) -> None:
        self.descents.remove(descent)
        before = self.minima[:1]
        self.minima = (self.minima + descent.known.best(1)).best(MOST_MINIMA)
        if not np.array_equal(before.scores, self.minima.scores[:1]):
            self.hops = self._hops_from(descent, space) if space.is_discrete.any() else []
            self._plan_jacobian(self.minima[:1], space)

    def _hops_from(self, descent: Descent, space: Geometry) -> list[Descent]:
        """A descent for each neighbouring integer and other choice, the most promising first."""
        model, hops = descent.model(self.archive, space), []
        margins = np.full(self.problem.constraints, 1e-4)
        for start in space.neighbours(model.point, np.flatnonzero(space.is_discrete), self.rng):
            if (self.minima.points != start)[:, space.is_discrete].any(axis=1).all():
                is_choice = bool((start != model.point)[space.choices].any())
                step = best_step(
                    model, start, np.where(space.is_discrete | is_choice, 0, FIRST_RADIUS), margins
                )
                hop = self._descent(step.point, RESTART_RADIUS if is_choice else HOP_RADIUS)
                hop.merit, hop.moves_integers = deepcopy(descent.merit), is_choice
                hop.probes_due *= is_choice
                hops.append((float(np.nan_to_num(descent.merit.of(step.outputs))), hop))
        return [hop for _, hop in sorted(hops, key=lambda pair: pair[0])[:MOST_HOPS]]
