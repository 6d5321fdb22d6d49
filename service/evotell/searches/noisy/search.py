"""The state of the search on models. It goes in rounds, which grow with the number of results."""

import math

from evotell.models.sampling import latin_hypercube
from evotell.searches.base import Options, Problem, Recommendation
from evotell.searches.inside import Inside
from evotell.searches.noisy.base import NoisyOptimizer
from evotell.searches.noisy.belief import Belief
from evotell.searches.noisy.planning import plan
from evotell.searches.results import Batch, Results
from evotell.searches.scores import UNKNOWN, VALUE, Floats

FEWEST = 4  # values, for a model to plan a round
GROWTH, LARGEST_ROUND = 0.2, 1000
MOST_DISTINCT = 18  # points in a round, and one more for each parameter; the rest are repeats
GROUP = 12  # points that share a seed
FIT_STEPS = 12


class NoisySearch(NoisyOptimizer):
    """Plans rounds of points on Gaussian processes, and recommends by their means."""

    version = 1
    stored = "logs fitted_at last_round"

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.logs: list[Floats | None] = [None] * (1 + problem.constraints)
        self.fitted_at = 0
        self.last_round = self.results.points

    @property
    def values(self) -> int:
        return int((self.results.scores[:, VALUE] != UNKNOWN).sum())

    @property
    def first_sample(self) -> int:
        """It has each choice equally often, since no model can know one that was never tried."""
        domain, budget = self.problem.domain, self.problem.budget
        size = min(
            max(3 * domain.dimension + 3, budget // 6), 10 * domain.dimension + 20, budget // 2
        )
        choices = int(domain.levels[domain.choices].max(initial=1))
        return min(choices * math.ceil(size / choices), max(3 * budget // 4, size))

    def propose(self, count: int) -> Batch:
        self._belief: Belief | None = None  # A state that was loaded has none either.
        problem, space = self.problem, self.problem.domain
        dimension, known = problem.dimension, max(self.seen, self.used)
        sample = self.first_sample
        if known < sample or self.values < FEWEST:
            points = space.snap(latin_hypercube(max(sample - known, count), dimension, self.rng))
            return self.sharing_seeds(points, GROUP)

        size = min(max(6, int(GROWTH * known)), LARGEST_ROUND)
        if 0 < (left := problem.budget - self.used) < 1.5 * size:
            size = left
        repeats = math.ceil(max(size, count) / (MOST_DISTINCT + dimension))
        distinct = math.ceil(max(size, count) / repeats)
        recent = self.results.points[-LARGEST_ROUND:]
        is_in = (self.last_round[:, None] == recent).all(axis=2).any(axis=1)
        points = plan(self.belief(), distinct, repeats, self.last_round[~is_in], self.rng)
        self.last_round, self.generation = points, self.generation + 1
        batch = self.sharing_seeds(self.rng.permutation(points), GROUP)
        for _ in range(repeats - 1):
            batch += self.sharing_seeds(self.rng.permutation(points), GROUP)
        return batch

    def observe(self, results: Results) -> None:
        super().observe(results)
        self._belief = None

    def belief(self) -> Belief:
        """The models are made once for each set of results. Their fits go on from the last ones."""
        if not (belief := getattr(self, "_belief", None)):
            steps = FIT_STEPS * (self.seen > 1.05 * self.fitted_at)
            belief = self._belief = Belief(self.results, self.problem.domain, self.logs, steps)
            self.logs, self.fitted_at = belief.logs, self.seen if steps else self.fitted_at
        return belief

    def recommend(self) -> Recommendation | None:
        return self.belief().recommendation() if self.values else None

    def inside(self) -> Inside:
        phase, what = "noise", "rounds of trials on a model of the mean, with shared seeds"
        if not self.generation:
            phase, what = "sample", "a space-filling sample, until there are results to model"
        shown = self.results[-50:]
        return Inside(self.generation, phase, shown.points, shown.scores, [f"Running {what}."])
