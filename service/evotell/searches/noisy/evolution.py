"""The search under noise where models would cost too much."""

import numpy as np

from evotell.models.scales import summable
from evotell.searches.base import Options, Problem, Recommendation
from evotell.searches.cma.cma_es import MAX_FULL_DIMENSION, NARROW, WIDE, usual_population
from evotell.searches.cma.distribution import Distribution, fold
from evotell.searches.correction import Correction, Lessons
from evotell.searches.inside import Inside
from evotell.searches.noisy.base import NoisyOptimizer
from evotell.searches.results import FOREIGN, Batch, Results
from evotell.searches.scores import UNKNOWN, VALUE, VIOLATION, Points, ranking

FEWEST = 12  # points in a generation; a smaller one follows the noise
GROWTH = 0.1  # of the results so far, that a generation has beyond the usual population
MEMORY = 0.6  # the weight of the earlier means in the centre
RECENT = 4  # generations, from whose trials it recommends


class NoisyEvolution(NoisyOptimizer):
    """CMA-ES with a population that grows. It recommends a running average of its means."""

    version = 1
    stored = "distribution centre ranked"

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self.start_at(np.array(problem.start or [0.5] * problem.dimension))
        self.ranked = 0  # how many results have had their part in an update

    @property
    def population(self) -> int:
        size = max(usual_population(self.problem.dimension), FEWEST) + int(GROWTH * self.seen)
        return min(size, self.problem.max_population // 4)

    def start_at(self, point: Points) -> None:
        is_wide = self.problem.dimension > MAX_FULL_DIMENSION
        self.distribution = Distribution(self.problem.domain, point, WIDE, is_wide)
        self.centre = point.copy()

    def observe(self, results: Results) -> None:
        super().observe(results)
        if not self.used and (results.tags == FOREIGN).all():  # They come from an earlier search.
            good = self.results.best(len(self.results) // 4 + 1)
            self.start_at(np.median(good.points, axis=0))
            self.ranked = self.seen

    def lessons(self) -> Lessons:
        return {"noisy_distribution": self.distribution} if self.generation else {}

    def resume(self, correction: Correction) -> None:
        if old := correction.lessons.get("noisy_distribution"):
            self.distribution.resume(old, correction, NARROW)

    def propose(self, count: int) -> Batch:
        """The centre, and a generation. They share a seed, which makes their ranking clearer."""
        distribution = self.distribution
        if (new := self.seen - self.ranked) >= self.population // 2:
            results = self.results[-new:]
            distribution.update(distribution.genes_of(results.points[ranking(results.scores)]))
            self.ranked, self.generation = self.seen, self.generation + 1
            mean, ordered = fold(distribution.gaussian.mean), distribution.ordered
            self.centre[ordered] = MEMORY * self.centre[ordered] + (1 - MEMORY) * mean
            for axis, odds in zip(distribution.choices, distribution.odds, strict=True):
                self.centre[axis] = (odds.argmax() + 0.5) / len(odds)
        samples = fold(distribution.sample(self.rng, max(self.population, count)))
        return self.sharing_seeds(np.vstack([self.centre, samples]), len(samples) + 1)

    def recommend(self) -> Recommendation | None:
        """The recent trial that lies nearest to the centre, and is feasible if any is."""
        recent = self.results[self.results.scores[:, VALUE] != UNKNOWN][-RECENT * self.population :]
        if not len(recent):
            return None
        distances = np.linalg.norm(recent.points - self.centre, axis=1)
        nearest = np.lexsort((distances, recent.scores[:, VIOLATION] > 0))[0]
        number, values = int(recent.numbers[nearest]), summable(recent.scores[:, VALUE])
        return Recommendation(number, float(values.mean()), float(values.std()))

    def inside(self) -> Inside:
        note = (
            f"Running CMA-ES with {self.population} points a generation, since a model of so many "
            "parameters or limits would cost too much."
        )
        shown = self.results[-self.population :]
        return Inside(self.generation, "cma-es", shown.points, shown.scores, [note])
