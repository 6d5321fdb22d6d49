"""A distribution over the cube: a Gaussian folded into the bounds, and odds for each choice."""

import math

import numpy as np

from evotell.optimizers.base import Problem
from evotell.optimizers.cma.gaussian import Gaussian, rates_for
from evotell.optimizers.scores import Floats, Indices, Mask, Points
from evotell.optimizers.state import Stateful

MARGIN = 0.05  # within which a bound bends the Gaussian
SPAN = 1 + 2 * MARGIN
MAX_DEVIATION = 0.5
CHOICE_RATE = 0.1  # how fast the odds follow the winners
STRAY = 0.3  # about how often a point tries a choice that has lost


Genes = Floats  # points before they are folded into the cube


def fold(genes: Genes) -> Points:
    """Mirror at the bounds and round the crease off, so that an optimum on a bound is smooth."""
    mirrored = np.abs((genes + MARGIN + SPAN) % (2 * SPAN) - SPAN) - MARGIN
    genes = np.where(np.abs(genes - 0.5) > SPAN / 2, mirrored, genes)  # the others keep their bits
    low, high = (genes + MARGIN) ** 2 / (4 * MARGIN), 1 - (1 + MARGIN - genes) ** 2 / (4 * MARGIN)
    points: Points = np.where(genes < MARGIN, low, np.where(genes > 1 - MARGIN, high, genes))
    return points


def unfold(points: Points, near: Genes) -> Genes:
    """Of the genes that fold to these points, those nearest to `near`."""
    low = np.sqrt(4 * MARGIN * points) - MARGIN
    high = 1 + MARGIN - np.sqrt(4 * MARGIN * (1 - points))
    genes: Floats = np.where(points < MARGIN, low, np.where(points > 1 - MARGIN, high, points))
    cells = np.floor((near + MARGIN) / SPAN)  # how many times `near` has been mirrored
    genes = np.where(cells % 2, 1 - genes, genes)
    return genes + cells * SPAN


class Distribution(Stateful):
    def __init__(self, problem: Problem, centre: Points, sigma: float, diagonal: bool) -> None:
        self.levels = np.array(problem.levels or [0] * problem.dimension)
        only_choices = len(problem.choices) == problem.dimension  # the Gaussian needs one axis
        self.choices = np.array(problem.choices[only_choices:], dtype=np.intp)
        self.odds = [np.full(count, 1 / count) for count in self.levels[self.choices]]
        self.ordered = np.setdiff1d(np.arange(problem.dimension), self.choices)
        self.gaussian = Gaussian(centre[self.ordered], sigma, diagonal)
        self.limit_deviations()

    @property
    def flag_count(self) -> int:
        return sum(len(odds) - 1 for odds in self.odds)

    def sample(self, rng: np.random.Generator, count: int) -> Genes:
        points = np.zeros((count, len(self.levels)))
        for axis, odds in zip(self.choices, self.odds, strict=True):
            points[:, axis] = (rng.choice(len(odds), count, p=odds) + 0.5) / len(odds)
        genes = self.genes_of(points)
        genes[:, self.ordered] = self.gaussian.sample(rng, count)
        return genes

    def genes_of(self, points: Points) -> Genes:
        near = np.full(len(self.levels), 0.5)
        near[self.ordered] = self.gaussian.mean
        return unfold(points, near)

    def update(self, ranked: Genes) -> None:
        self.gaussian.update(ranked[:, self.ordered])
        self.limit_deviations()
        weights = np.maximum(rates_for(1, len(ranked), False).weights, 0)
        for odds, chosen in zip(
            self.odds, self.level_at(fold(ranked))[:, self.choices].T, strict=True
        ):
            odds += CHOICE_RATE * (np.bincount(chosen, weights, len(odds)) - odds)
            odds[:] = np.maximum(odds, STRAY / max(len(self.odds), 2) / len(odds))
            odds /= odds.sum()

    def limit_deviations(self) -> None:
        """Not wider than the cube; and an integer far narrower than its step would freeze."""
        self.gaussian.sigma *= min(1, MAX_DEVIATION / self.gaussian.deviations.max())
        levels = self.levels[self.ordered]
        if levels.any():
            steps = min(0.3, 0.65 / math.sqrt(np.count_nonzero(self.levels)))
            self.gaussian.widen(steps * (levels > 0) / np.maximum(levels, 1))

    def level_at(self, points: Points) -> Indices:
        return np.array(np.minimum(points * self.levels, self.levels - 0.5), dtype=np.intp)

    def distance(self, point: Points) -> float:
        """From the mean, where 1 is typical of a sample."""
        normal = self.gaussian.whiten(self.genes_of(point)[:, self.ordered])
        return float(np.sqrt(np.mean(normal**2)))

    def is_novel(self, points: Points, among: Points) -> Mask:
        """Which points make a choice that none of the others has made."""
        novel = np.zeros(len(points), dtype=bool)
        for axis in self.choices:
            novel |= ~np.isin(self.level_at(points)[:, axis], self.level_at(among)[:, axis])
        return novel

    def snap(self, points: Points) -> Points:
        """Each discrete coordinate at the centre of its cell."""
        if not self.levels.any():
            return points
        centres = (self.level_at(points) + 0.5) / np.maximum(self.levels, 1)
        snapped: Points = np.where(self.levels > 0, centres, points)
        return snapped

    def features(self, points: Points) -> tuple[Floats, Floats]:
        """What a model sees: the points as evaluated, whitened; and a 0 or 1 for each choice."""
        flags = [
            self.level_at(points)[:, [a]] == np.arange(1, self.levels[a]) for a in self.choices
        ]
        normal = self.gaussian.whiten(self.snap(points)[:, self.ordered])
        return normal, np.hstack([points[:, :0], *flags])
