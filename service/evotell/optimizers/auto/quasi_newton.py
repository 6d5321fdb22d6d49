"""A local search on a quadratic model: probe the slopes, step to the model's minimum, repeat.

On a smooth function nothing is quicker. On a rough one its steps soon fail, and it gives up.
"""

import numpy as np

from evotell.optimizers.auto.quadratic import Curvature, leaves, next_length, slopes_and_bends
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Options, Problem, Results
from evotell.optimizers.inside import Inside
from evotell.optimizers.scores import ROUND_OFF, VALUE, VIOLATION, Floats, Points, ranking

TWO_SIDED_AT_FIRST = 2  # iterations, which measure each direction's curvature
ONE_SIDED_RISE, TWO_SIDED_RISE = 1e-6, 2.5e-3  # of a probe, as shares of the last gain
LINE_TRIALS, FRUITLESS_LINE_TRIALS = 8, 4
PROBE_TRIES = 6  # A descent has hundreds of probes, and one that always fails ends it.
MAX_MISSES = 2  # fruitless iterations in a row
EXACT = 1e-14  # what a step may still promise at a true minimum, as a share of the first rises
SAME = 1e-4  # A restart ends when it comes this near to a true minimum that is known.
MAX_ITERATIONS = 130
HOPELESS = 100  # a restart ends when it lags by this many of its gains


class QuasiNewton(Optimizer[Options]):
    """Proposes nothing while its points are out, or once it is done."""

    def __init__(self, problem: Problem, options: Options, *, waits: bool = False) -> None:
        """If it `waits`, it begins only when it is given a foreign result."""
        super().__init__(problem, options)
        self.best = self.arrived = Results.none(problem)
        self.lead = self.best  # a foreign result that beats all of ours, for the next run
        self.out = int(problem.start is not None and not waits)  # A start point is out already.
        self.exact = self.best  # its best, if it has converged there and not just given up
        self.restart(rival=self.best)
        self.phase: str = "done" if waits else "start"

    @property
    def is_done(self) -> bool:
        return self.phase == "done" and not len(self.lead)

    def restart(self, rival: Results) -> None:
        """Begin afresh. The run will end early if it has no hope of beating the rival."""
        self.phase = "start"
        self.best = rival
        self.iterations = self.misses = self.tries = 0
        self.base = self.seen = self.best[:0]  # where the iteration began, and its results so far
        self.curvature = Curvature(self.problem.dimension)
        self.unit = 0.0  # Differences of values are divided by this, whatever their own unit.
        self.gain = 0.0
        self.gradient = self.step = np.zeros(self.problem.dimension)
        self.lengths = np.empty(0)  # tried along the step

    def propose(self, count: int) -> Batch:
        points = None
        if len(self.lead) and not self.out:
            self.restart(rival=self.best)
            self.arrived, self.lead = self.lead, self.lead[:0]
        if not self.out and self.phase != "done":
            arrived, self.arrived = self.arrived[np.argsort(self.arrived.tags)], self.arrived[:0]
            points = getattr(self, f"after_{self.phase}")(arrived)
            self.phase = "done" if points is None else self.phase
        batch = self.tagged(self.uniform(0) if points is None else np.clip(points, 0, 1))
        self.out += len(batch.tags)
        return batch

    def observe(self, results: Results) -> None:
        before, self.best = self.best, (self.best + results).best(1)
        if self.best.tags[0] == FOREIGN and not np.array_equal(before.scores, self.best.scores):
            self.lead = self.best
        own = results[results.tags != FOREIGN]
        self.arrived += own
        self.out = self.out - len(own) if self.used else 0

    def inside(self) -> Inside:
        return Inside(
            self.generation,
            self.phase,
            self.best.points,
            self.best.scores,
            ["It polishes by quasi-Newton steps."],
        )

    def after_start(self, arrived: Results) -> Points | None:
        """Find a feasible point to begin at: a known one, the centre, or on a restart any."""
        if len(arrived) and arrived.scores[0, VIOLATION] == 0:
            self.base = arrived
            return self.probe()
        self.tries += 1
        if self.tries > 3:
            return None
        centre = np.full((1, self.problem.dimension), 0.5)
        return self.uniform(1) if self.used or np.array_equal(arrived.points, centre) else centre

    def probe(self) -> Points:
        self.phase, self.seen, self.tries = "probe", self.seen[:0], 0
        base = self.base.points[0]
        two_sided = self.iterations < TWO_SIDED_AT_FIRST or self.misses > 0
        rise = self.gain * (TWO_SIDED_RISE if two_sided else ONE_SIDED_RISE)
        signs = self.rng.choice([-1.0, 1.0], len(base))
        steps = self.curvature.probes(base, max(rise, self.blur / 10) if rise else None, signs)
        if two_sided:
            steps = np.vstack([steps, np.where(leaves(base - steps)[:, None], steps / 2, -steps)])
        return self.base.points + steps

    def after_probe(self, arrived: Results) -> Points | None:
        """Try failed probes again, a little nearer. Then update the model, and take its step."""
        if len(self.seen):
            redone = ~self.seen.is_whole
            self.seen.points[redone], self.seen.scores[redone] = arrived.points, arrived.scores
            self.seen.constraints[redone] = arrived.constraints
        else:
            self.seen = arrived
        self.tries += 1
        if (lost := ~self.seen.is_whole).any():
            nearer = (2 * self.seen.points[lost] + self.base.points) / 3
            return nearer if self.tries < PROBE_TRIES and lost.mean() <= 0.5 else None
        self.unit = self.unit or float(np.abs(self.halved_rises(self.seen)).max())
        if not self.unit or not self.update_model():
            return None
        self.iterations += 1
        self.generation += 1
        self.step = self.curvature.newton_step(self.base.points[0], self.gradient)
        promised = -float(self.gradient @ self.step)
        if promised < EXACT and np.array_equal(self.base.scores, self.best.scores):
            self.exact = self.best
        self.phase, self.seen, self.lengths = "line", self.seen[:0], np.empty(0)
        return self.go(1.0 if self.gradient @ self.step < -1e-200 else None)

    def update_model(self) -> bool:
        """Whether the probes showed anything."""
        n = self.problem.dimension
        steps, rises = self.seen.points - self.base.points, self.rises(self.seen)
        ahead, squares = steps[:n], np.sum(steps[:n] ** 2, axis=1)
        if not rises.any() or not squares.all():
            return False
        bends = None
        slopes = rises[:n] - self.curvature.along(ahead) / 2
        if len(steps) > n:
            ratios = np.sum(steps[n:] * ahead, axis=1) / squares
            if not (ratios * (ratios - 1)).all():
                return False
            slopes, bends = slopes_and_bends(rises[:n], rises[n:], ratios)
        norms = np.sqrt(squares)
        gradient = np.linalg.lstsq(ahead / norms[:, None], slopes / norms)[0]
        self.curvature.learn(self.step, gradient - self.gradient)
        self.gradient = gradient
        if bends is not None and self.iterations == 0:  # no step should be longer than the cube
            least = np.abs(slopes) * norms + 1e-6
            self.curvature.rescale(ahead, np.maximum(np.abs(bends), least))
        elif bends is not None:
            now = self.curvature.along(ahead)
            self.curvature.rescale(
                ahead, np.where(bends > 0, np.clip(bends, now / 100, now * 100), now)
            )
        return True

    def after_line(self, arrived: Results) -> Points | None:
        """A failure may be an accident, so a line's first one is tried again a little nearer."""
        if not arrived.is_whole.all() and self.tries:
            length, self.lengths, self.tries = self.lengths[-1], self.lengths[:-1], 0
            return self.go(0.95 * length)
        self.seen += arrived
        rises = np.where(self.seen.scores[:, VIOLATION] > 0, np.inf, self.rises(self.seen))
        if len(rises) >= (LINE_TRIALS if rises.min() < 0 else FRUITLESS_LINE_TRIALS):
            return self.go(None)
        return self.go(next_length(self.lengths, rises, float(self.gradient @ self.step)))

    def go(self, length: float | None) -> Points | None:
        """Try this length of the step; or, if there is no new point to try, end the iteration."""
        tried = self.base + self.seen
        point = np.clip(self.base.points + (length or 0) * self.step, 0, 1)
        if not (tried.points == point).all(axis=1).any():
            self.lengths = np.append(self.lengths, length or 0)
            return point
        winner = tried[ranking(tried.scores)[:1]]
        gain = -float(self.rises(winner)[0])
        self.step, self.base = winner.points[0] - self.base.points[0], winner
        self.misses = 0 if gain > self.blur else self.misses + 1
        self.gain = max(gain, self.gain / (10 if self.misses else 1000)) or 1e-2
        lag = -float(self.rises(self.best)[0])
        is_hopeless = self.iterations > 3 and lag > HOPELESS * self.gain
        gaps = np.abs(self.exact.points - winner.points).max(axis=1)
        is_known = lag > 0 and ((gaps > 0) & (gaps < SAME)).any()
        is_spent = self.misses >= MAX_MISSES or self.iterations >= MAX_ITERATIONS
        return None if is_spent or is_hopeless or is_known else self.probe()

    def halved_rises(self, results: Results) -> Floats:
        return results.scores[:, VALUE] / 2 - float(self.base.scores[0, VALUE]) / 2

    def rises(self, results: Results) -> Floats:
        """How much higher these values are than the base's, in our unit."""
        most = min(1e50 * self.unit, 1e308)
        return np.clip(self.halved_rises(results), -most, most) / self.unit

    @property
    def blur(self) -> float:
        """The least rise that round-off cannot explain."""
        return ROUND_OFF * abs(float(self.base.scores[0, VALUE])) / 2 / self.unit
