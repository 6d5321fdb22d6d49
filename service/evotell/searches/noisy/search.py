"""The state of the search on models. It goes in rounds, which grow with the number of results."""

import math

from evotell.models.sampling import latin_hypercube
from evotell.searches.base import Options, Problem, Recommendation
from evotell.searches.inside import Inside
from evotell.searches.noisy.base import NoisyOptimizer
from evotell.searches.noisy.planning import plan
from evotell.searches.noisy.posterior import Posterior
from evotell.searches.results import Batch, Results
from evotell.searches.scores import UNKNOWN, VALUE, Floats

FEWEST = 4  # values, for a model to plan a round
GROWTH, SMALLEST_ROUND, LARGEST_ROUND = 0.2, 6, 1000  # A round adds this share to the results.
LAST_ROUND = 1.5  # A round takes all of the budget that is left, if that is under so many rounds.
MOST_DISTINCT = 18  # points in a round, and one more for each parameter; the rest are repeats
MOST_SHOWN = 50  # of the latest results
GROUP = 12  # points that share a seed
FIT_STEPS, REFIT_GROWTH = 12, 1.05  # The fits go on once the results have grown by this factor.


class NoisySearch(NoisyOptimizer):
    """Plans rounds of points on Gaussian processes, and recommends by their means."""

    version = 1
    stored = "thetas fitted_at last_round"
    _posterior: Posterior | None = None  # made once for each set of results

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.thetas: list[Floats | None] = [None] * (1 + problem.constraints)
        self.fitted_at = 0
        self.last_round = self.results.points

    @property
    def values(self) -> int:
        return int((self.results.scores[:, VALUE] != UNKNOWN).sum())

    @property
    def first_sample(self) -> int:
        """It has each choice equally often, since no model can know one that was never tried."""
        domain, budget = self.problem.domain, self.problem.budget
        n = domain.dimension  # A sixth of the budget, within 3 to 10 points for each parameter.
        size = min(max(3 * n + 3, budget // 6), 10 * n + 20, budget // 2)
        choices = int(domain.levels[domain.choices].max(initial=1))
        return min(choices * math.ceil(size / choices), max(3 * budget // 4, size))

    def propose(self, count: int) -> Batch:
        self._posterior = None  # A state that was loaded has none either.
        domain, known = self.problem.domain, max(self.seen, self.used)
        if (missing := self.first_sample - known) > 0 or self.values < FEWEST:
            points = domain.snap(latin_hypercube(max(missing, count), domain.dimension, self.rng))
            return self.sharing_seeds(points, GROUP)

        size = min(max(SMALLEST_ROUND, int(GROWTH * known)), LARGEST_ROUND)
        if 0 < (left := self.problem.budget - self.used) < LAST_ROUND * size:
            size = left
        repeats = math.ceil(max(size, count) / (MOST_DISTINCT + domain.dimension))
        distinct = math.ceil(max(size, count) / repeats)
        recent = self.results.points[-LARGEST_ROUND:]
        is_in = (self.last_round[:, None] == recent).all(axis=2).any(axis=1)
        points = plan(self.posterior(), distinct, repeats, self.last_round[~is_in], self.rng)
        self.last_round, self.generation = points, self.generation + 1
        batches = [self.sharing_seeds(self.rng.permutation(points), GROUP) for _ in range(repeats)]
        return sum(batches[1:], batches[0])

    def observe(self, results: Results) -> None:
        super().observe(results)
        self._posterior = None

    def posterior(self) -> Posterior:
        if not self._posterior:
            steps = FIT_STEPS if self.seen > REFIT_GROWTH * self.fitted_at else 0
            self._posterior = Posterior(self.results, self.problem.domain, self.thetas, steps)
            self.thetas = self._posterior.thetas
            self.fitted_at = self.seen if steps else self.fitted_at
        return self._posterior

    def recommend(self) -> Recommendation | None:
        return self.posterior().recommendation() if self.values else None

    def inside(self) -> Inside:
        phase, what = "noise", "rounds of trials on a model of the mean, with shared seeds"
        if not self.generation:
            phase, what = "sample", "a space-filling sample, until there are results to model"
        shown = self.results[-MOST_SHOWN:]
        return Inside(self.generation, phase, shown.points, shown.scores, [f"Running {what}."])
