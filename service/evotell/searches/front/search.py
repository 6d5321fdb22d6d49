"""The state of the search for a front. It has no generations, and plans from all results so far."""

from functools import partial

import numpy as np

from evotell.domain.geometry import Geometry
from evotell.models.gaussian_process import GaussianProcess, standardized, white_noise
from evotell.models.sampling import far_apart, latin_hypercube
from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.front import archive
from evotell.searches.front.planning import Planner
from evotell.searches.front.surrogates import FEWEST, Coordinates, Surrogates
from evotell.searches.inside import Inside
from evotell.searches.penalties import penalties_as_failures
from evotell.searches.results import Batch, Results
from evotell.searches.scores import UNKNOWN, Floats, Points, failed

MOST_REMEMBERED, MOST_NUMBERS = 2500, 250_000  # results, and their coordinates and outputs
MOST_PENDING = 300  # the latest trials that are out, which a plan keeps clear of
LARGEST_PLAN = 64
MOST_SCALED = 60  # features, for their length scales to be fitted
GROWTH = 1.4  # of the number of results, from one fit of the length scales to the next


class FrontSearch(Optimizer[Options]):
    """Picks the points that add the most hypervolume, on models of the objectives and limits."""

    default_lockstep = False
    version = 1
    stored = "results seen pending_tags pending margins length_scales scaled_at"

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.results = problem.no_results()
        self.seen = 0
        self.pending_tags, self.pending = self.results.tags, self.results.points
        self.margins = np.full(problem.constraints, 0.3)
        self.length_scales: list[Floats] = []  # of each objective, on each feature
        self.scaled_at = 0

    @property
    def first_sample(self) -> int:
        return min(max(10, self.problem.dimension + 4), max(self.problem.budget // 2, FEWEST))

    @property
    def can_model(self) -> bool:
        return int((~failed(self.results.scores)).sum()) >= max(self.first_sample // 2, FEWEST)

    def propose(self, count: int) -> Batch:
        batch = self.plan(count)
        while self.problem.lockstep and len(batch) < count:  # No second call would follow.
            batch += self.plan(count - len(batch))
        return batch

    def plan(self, count: int) -> Batch:
        space, missing = self.problem.domain, self.first_sample - self.seen - len(self.pending)
        if missing > 0 or not self.can_model:
            points = space.snap(latin_hypercube(max(missing, count), space.dimension, self.rng))
        else:
            if self.seen >= GROWTH * self.scaled_at:
                self.fit_length_scales(space)
            size = min(max(count, min(1 + self.seen // 40, 16)), LARGEST_PLAN)
            planner = Planner(self.results, space, self.coordinates(space), self.rng)
            points = planner.plan(size, self.pending, self.margins)
            self.generation += 1
        batch = self.tagged(points)
        self.pending_tags = np.append(self.pending_tags, batch.tags)[-MOST_PENDING:]
        self.pending = np.vstack([self.pending, points])[-MOST_PENDING:]
        return batch

    def observe(self, results: Results) -> None:
        results = penalties_as_failures(results, self.results)
        is_out = ~np.isin(self.pending_tags, results.tags)
        self.pending_tags, self.pending = self.pending_tags[is_out], self.pending[is_out]
        # A margin settles where one trial in ten breaks its constraint.
        planned = (results.tags >= self.first_sample) & ~failed(results.scores)
        for constraints in results.constraints[planned]:
            powers = np.where(constraints == UNKNOWN, 0, np.where(constraints > 0, 1, -1 / 9))
            self.margins = np.clip(self.margins * 1.5**powers, 0.001, 3)
        self.seen += len(results)
        width = self.problem.dimension + self.problem.objectives + self.problem.constraints
        most = min(MOST_REMEMBERED, MOST_NUMBERS // width)
        self.results = archive.thinned(self.results + results, most, self.rng)

    def coordinates(self, space: Geometry) -> list[Coordinates]:
        """Plain ones, logarithms in which a power law is a plane, and each objective's own."""
        logarithmic = self.problem.domain.logarithmic

        def stretched(points: Points) -> Floats:
            return logarithmic.features(logarithmic.from_cube(points))

        def in_lengths(lengths: Floats, points: Points) -> Floats:
            return space.features(points) / lengths

        own = [partial(in_lengths, lengths) for lengths in self.length_scales]
        return [space.features, *[stretched] * self.problem.domain.has_positive_ranges, *own]

    def fit_length_scales(self, space: Geometry) -> None:
        self.scaled_at, self.length_scales = self.seen, []
        objectives = archive.outputs_of(self.results)[:, : self.problem.objectives]
        rows = np.flatnonzero(~np.isnan(objectives).any(axis=1))
        features = space.features(self.results.points)
        if len(rows) < FEWEST or features.shape[1] > MOST_SCALED:
            return
        rows = rows[far_apart(features[rows], 100)]
        points, weights = self.results.points[rows], np.ones(len(rows))
        for values in Surrogates([space.features], points, objectives[rows], weights).warped.T:
            if not np.isnan(values).any():
                model = GaussianProcess(
                    features[rows], standardized(values), [white_noise(len(rows))]
                )
                self.length_scales.append(model.fit(20).rates ** -0.5)

    def inside(self) -> Inside:
        front = self.results[archive.front_of(self.results)]
        phase, what = ("front", "a search for the front, on models of the outputs")
        if not self.can_model:
            phase, what = "sample", "a space-filling sample, until there are results to model"
        return Inside(
            self.generation, phase, front.points[-100:], front.scores[-100:], [f"Running {what}."]
        )
