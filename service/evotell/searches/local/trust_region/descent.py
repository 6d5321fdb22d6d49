"""One run of the trust region method, from its start to a local minimum.

It keeps no interpolation set: its model is made anew from the shared archive for each point. So
results may come in any order, and any number of its points may be out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.searches.base import Problem
from evotell.searches.local.trust_region.local_model import LocalModel, outputs_of
from evotell.searches.local.trust_region.merit import Merit, excesses
from evotell.searches.local.trust_region.probes import Prober, Surroundings
from evotell.searches.local.trust_region.resolution import Resolution
from evotell.searches.local.trust_region.subproblem import Step, best_step
from evotell.searches.results import Purpose, Results
from evotell.searches.scores import UNKNOWN, Floats, Points, failed
from evotell.searches.state import Stateful

LARGEST_RADIUS, SETTLED_RADIUS, SMALLEST_RADIUS = 0.5, 3e-3, 2e-5
NEGLIGIBLE = 1e-5  # a gain, as a share of the value or of the first slope
NOVEL_UNTIL = 60  # results, after which an untried choice waits its turn like any neighbour
KEPT = 6  # of its results, any of which may become the centre when the penalties change


@dataclass(frozen=True)
class Pending(Stateful):
    """A point that is out. Only a step has a radius and outputs; a probe has neither."""

    tag: int
    point: Points
    radius: float = 0
    length: float = 0
    outputs: Floats | None = None  # the centre's at the time, and the predicted; UNKNOWN for NaN
    purpose: int = Purpose.GAIN.value


class Descent(Stateful):
    stored = """start radius known merit resolution pending errors moves_integers probes_due
        last_probes used steps_since_neighbour first_slope sure_gain is_waiting is_done"""

    def __init__(self, problem: Problem, start: Points, radius: float) -> None:
        self.start, self.radius = start, radius
        self.known = problem.no_results()  # its best results, with the centre first
        self.merit, self.resolution = Merit(problem.constraints), Resolution(problem, radius)
        self.pending: list[Pending] = []
        self.errors = np.zeros(problem.constraints)  # of the model's limits, at the last step
        self.moves_integers = True
        self.probes_due = self.last_probes = problem.dimension
        self.used = self.steps_since_neighbour = 0
        self.first_slope = 0.0  # 0 until its first step
        # The last step's predicted gain, if it came true and the step ended inside the region.
        self.sure_gain: float | None = None
        self.is_waiting = self.is_done = False

    @property
    def centre(self) -> Results:
        return self.known[:1]

    def model(self, archive: Results, space: Geometry) -> LocalModel:
        return LocalModel(self.centre, archive, space)

    def propose(self, tag: int, around: Surroundings) -> Pending | None:
        """None if it is done, or has no use for another worker until a result comes."""
        is_full = len(self.pending) >= 2 * len(self.start) + 4
        if self.is_done or self.is_waiting or is_full:
            return None
        pending = (
            self._next(tag, around) if self.used or len(self.known) else Pending(tag, self.start)
        )
        if pending is None:
            self.is_waiting, self.is_done = True, not self.pending
            return None
        self.used += 1
        self.pending.append(pending)
        return pending

    def observe(self, result: Results) -> None:
        """One result, which may also be one that it has not asked for."""
        its = next((pending for pending in self.pending if pending.tag == result.tags[0]), None)
        self.pending = [pending for pending in self.pending if pending is not its]
        self.is_waiting, before = False, outputs_of(self.centre)
        if not failed(result.scores)[0]:
            self.known += result
            if self.first_slope:  # Until then there are no penalties, and the start is the centre.
                self.known = self.merit.sort(self.known)[:KEPT]
        elif its and not its.radius:
            self.probes_due, self.radius = self.probes_due + 1, 0.85 * self.radius
        if its and its.outputs is not None:
            base, predicted = np.where(its.outputs == UNKNOWN, np.nan, its.outputs)
            is_centre = np.array_equal(self.centre.points, result.points)
            if is_centre or np.array_equal(base, before[0], equal_nan=True):  # or it is out of date
                self._adapt(its, base, predicted, outputs_of(result)[0])
        self.is_done |= not len(self.known) and not self.pending

    def _adapt(self, step: Pending, base: Floats, predicted: Floats, outputs: Floats) -> None:
        """Set the radius by the share of the predicted gain that has come true."""
        radius, length = step.radius, step.length
        if np.isnan(outputs).all():
            self.radius = min(self.radius, max(0.7 * length, radius / 5))
            return
        self.errors = np.nan_to_num(np.abs(outputs - predicted)[1:])
        gain, hoped = self.merit.gain(base, outputs), self.merit.gain(base, predicted)
        ratio = float(np.nan_to_num(gain / max(hoped, 1e-100)))
        self.sure_gain = hoped if 0.5 < ratio < 1.5 and length < 0.9 * radius else None
        new = min(self._new_radius(step, ratio), LARGEST_RADIUS)
        has_missed = ratio < 0.1
        new = min(self.radius, new) if has_missed else new
        self.radius = self.resolution.next_radius(new, radius, has_missed=has_missed)
        self.probes_due = max(self.probes_due, int(has_missed))

    def _new_radius(self, step: Pending, ratio: float) -> float:
        radius, length = step.radius, step.length
        if ratio > 0.7:
            return max(0.7 * radius, 2 * length)
        if ratio >= 0.1:
            return max(radius / 2, length)
        return 0.7 * radius if ratio >= 0 else max(min(radius / 2, 2 * length), radius / 5)

    def _length(self, step: Floats) -> float:
        return float(np.abs(step).max())

    def _least_gain(self, model: LocalModel) -> float:
        return float(NEGLIGIBLE * min(abs(model.outputs[0]), self.first_slope))

    def _next(self, tag: int, around: Surroundings) -> Pending | None:
        """A probe while the slope is in doubt, and otherwise the model's best step."""
        space = around.space
        model = self.model(around.archive, space) if len(self.known) else None
        centre = model.point if model else self.start
        reach = self._reach(space, centre, self.radius)
        prober = partial(Prober, centre, model, around)
        point = None
        if self.probes_due:
            point = prober().for_slope(reach, min(3 * self.radius, 0.8) ** 2)
            self.probes_due = 0 if point is None else self.probes_due - 1
        is_blind = model is None or len(model.known_steps) < len(space.ordered)
        if (
            point is None
            and is_blind
            and not self.first_slope
            and len(self.pending) > 0.5 * len(centre)
        ):
            point = prober().for_shape(centre, reach)
        if point is not None or model is None:
            return None if point is None else Pending(tag, point, purpose=Purpose.SLOPE.value)
        return self._neighbour(tag, model, around) or self._descend(tag, model, around)

    def _descend(self, tag: int, model: LocalModel, around: Surroundings) -> Pending | None:
        step = self._step(model, self.radius)
        self.merit.learn(model, step)
        self.first_slope = self.first_slope or float(model.slope_sizes[0])
        self.known = self.merit.sort(self.known)[:KEPT]
        if not np.array_equal(self.centre.points[0], model.point):
            model = self.model(around.archive, around.space)
            step = self._step(model, self.radius)
        while True:
            is_worth = self._is_worth(model, step)
            if is_worth and around.is_new(step.point, model.point):
                return self._pending(tag, model, step, self.radius)
            if self.pending:
                return self._beside(tag, model, step, around) if is_worth else None
            if not is_worth and self.last_probes:  # The slope may be too uncertain to show a gain.
                reach = self._reach(around.space, model.point, self.radius / 2)
                point = Prober(model.point, model, around).for_slope(reach, (3 * self.radius) ** 2)
                if point is not None:
                    self.last_probes -= 1
                    return Pending(tag, point, purpose=Purpose.SLOPE.value)
            if self.radius < (SMALLEST_RADIUS if is_worth else SETTLED_RADIUS):
                return None
            self.radius /= 2 if is_worth else 5
            step = self._step(model, self.radius)

    def _beside(
        self, tag: int, model: LocalModel, step: Step, around: Surroundings
    ) -> Pending | None:
        """For a spare worker, while the best step is out: a longer or shorter one, or a probe."""
        for radius in (min(factor * self.radius, LARGEST_RADIUS) for factor in (2, 0.5, 4)):
            other = self._step(model, radius)
            if self._is_worth(model, other) and around.is_new(other.point, model.point):
                return self._pending(tag, model, other, radius)
        length = max(np.abs(step.point - model.point).max(), self.radius / 5)
        reach = self._reach(around.space, step.point, 0.5 * length)
        point = Prober(model.point, model, around).for_shape(step.point, reach)
        return None if point is None else Pending(tag, point)

    def _neighbour(self, tag: int, model: LocalModel, around: Surroundings) -> Pending | None:
        """Another choice, or the next value of an integer that the radius is too small to move.

        Each choice is tried once at the start. Later, one neighbour is tried every few steps.
        """
        space, self.steps_since_neighbour = around.space, self.steps_since_neighbour + 1
        if not (self.moves_integers and space.is_discrete.any()):
            return None
        frozen = space.is_discrete & (self._reach(space, model.point, self.radius) == 0)
        points = space.neighbours(model.point, np.flatnonzero(frozen), around.rng)
        known = np.vstack([around.out, around.archive.points])
        is_novel = [
            (point[space.choices] != known[:, space.choices]).all(axis=0).any() for point in points
        ]
        if any(is_novel) and len(known) < NOVEL_UNTIL:
            return Pending(tag, points[is_novel.index(True)])
        if self.steps_since_neighbour <= len(frozen) + 2:
            return None
        self.steps_since_neighbour = 0
        for point in points[np.argsort(self.merit.of(model.predict(points)))]:
            if not (np.abs(known - point) <= np.where(space.is_discrete, 0, 0.1)).all(axis=1).any():
                return Pending(tag, point)
        return None

    def _step(self, model: LocalModel, radius: float) -> Step:
        """A step tends to overshoot a curved limit, so it aims inside by the model's last error."""
        sizes, space = model.slope_sizes, model.space
        margins = 1e-7 + np.minimum(self.errors / sizes[1:], 0.01 * radius)
        margins += 0.1 * radius * np.isnan(model.outputs[0])
        reach = self._reach(space, model.point, radius)
        steps = [best_step(model, model.point, reach, margins)]
        if (steps[0].point != model.point)[space.is_discrete].any():  # Rounding may have spoilt it.
            steps.append(best_step(model, model.point, reach * ~space.is_discrete, margins))
        prices = np.maximum(self.merit.penalties, 10 * sizes[0] / sizes[1:])
        return min(
            steps, key=lambda s: float(np.nan_to_num(s.outputs[0]) + excesses(s.outputs) @ prices)
        )

    def _reach(self, space: Geometry, point: Points, radius: float) -> Floats:
        """An integer moves by one step or more, or not at all if the radius is far below that."""
        cells = space.cell_widths(point)
        moves = self.moves_integers & (radius >= np.minimum(cells / 2, 0.1))
        reach = np.where(space.is_discrete, np.maximum(radius, cells) * moves, radius)
        reach[space.choices] = 0
        return reach

    def _is_worth(self, model: LocalModel, step: Step) -> bool:
        now, then = (
            excesses(o) @ (1 / model.slope_sizes[1:]) for o in (model.outputs, step.outputs)
        )
        least = self._least_gain(model)
        return bool(then < 0.9 * now or self.merit.gain(model.outputs, step.outputs) > least)

    def _pending(self, tag: int, model: LocalModel, step: Step, radius: float) -> Pending:
        length = min(self._length(step.point - model.point), radius)
        outputs = np.nan_to_num(np.array([model.outputs, step.outputs]), nan=UNKNOWN)
        return Pending(tag, step.point, radius, length, outputs)
