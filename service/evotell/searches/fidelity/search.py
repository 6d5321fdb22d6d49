"""Model management (Alexandrov and others, 2001): cheap runs advise where to make a costly one.

A round of cheap runs searches the cheap level, as the costly runs so far correct it. If that
promises a gain, a costly run tests it. Otherwise an ordinary search of the costly level has a turn,
which is longer each time. Its probes give the correction its slopes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evotell.models import fronts
from evotell.models.scales import summable
from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.fidelity.pairs import Pairs, keys_of
from evotell.searches.fidelity.round import OneAtATime, Round
from evotell.searches.inside import Inside
from evotell.searches.results import FOREIGN, LAST_LEVEL, Batch, Purpose, Results
from evotell.searches.scores import (
    UNKNOWN,
    VALUE,
    VIOLATION,
    Floats,
    Points,
    failed,
    ranking,
)
from evotell.searches.state import ABSENT

ROUND_COST = 0.25  # in costly runs
ROUND_RUNS = (1, 8)  # the least and the most, as multiples of D + 1
FIRST_ROUNDS = 4  # Before any advice, so many rounds are run as one.
MOST_PAIRS = 30
# A level whose agreement is below this gives no advice, and after so many pairs it is given up.
LEAST_AGREEMENT, ENOUGH_PAIRS = 0.7, 5
LEAST_GAIN = 1e-3  # that is worth a costly run, as a share of the value or of the hypervolume
FAILURES = 2  # Advice that has gained nothing so often in a row gives the other search a turn.
MODEL_BUDGET = 1000  # that a round's search is told, so that it models all its results


@dataclass(frozen=True)
class FidelityOptions(Options):
    shares: list[float] | None = None  # each level's cost, where that of the last is 1


class FidelitySearch(Optimizer[FidelityOptions]):
    """It advises from the cheapest level that has not been given up."""

    default_lockstep, uses_residuals = False, True
    stored = "own costly cheap level round out left rest next_rest failures has_advised"
    version = 1

    def __init__(self, problem: Problem, options: FidelityOptions) -> None:
        super().__init__(problem, options)
        self.own = OneAtATime(problem)  # the search of the costly level
        self.costly = self.cheap = problem.no_results()
        self.level, self.left = 0, float(problem.budget)
        self.round: Round | None = None
        # For each trial that is out, by its tag: its level, its point, and the tag of `own`.
        self.out: dict[str, list[Any]] = {}
        self.rest, self.next_rest = 1, 1  # the runs that `own` still has, and has in its next turn
        self.failures, self.has_advised = 0, False

    def propose(self, count: int) -> Batch:
        batch = self.tagged(self.uniform(0))
        for _ in range(count):
            level, point, own_tag = self._choose()
            point = self.problem.domain.to_hand_out(point[None])
            self.out[str(self.used)] = [level, point[0], own_tag]
            self.left -= self._shares[level]
            batch += replace(self.tagged(point, Purpose.GAIN), levels=np.array([level]))
        return batch

    def observe(self, results: Results) -> None:
        asked = [self.out.pop(str(tag), [None, None, FOREIGN]) for tag in results.tags.tolist()]
        levels, results = results.levels, replace(results, levels=ABSENT)
        if len(cheap := results[levels == self.level]):
            self.cheap = self._thinned(self.cheap + cheap)
            if self.round:
                self.round.observe(cheap)
        for row in np.flatnonzero(levels == LAST_LEVEL):
            result, own_tag = results[row : row + 1], asked[row][2]
            if own_tag is None:  # It was advised.
                self._judge_advice(result)
            self.costly = self._thinned(self.costly + result)
            tag = FOREIGN if own_tag is None else own_tag
            self.own.optimizer.observe(replace(result, tags=np.array([tag])))
            self.round = None if self.round and self.round.proposed else self.round

    def set_cost_left(self, runs: float) -> None:
        self.left = runs

    def inside(self) -> Inside:
        inside = self.own.optimizer.inside()
        if self._share >= 1:
            note = "The cheap runs have failed or misled, so only costly ones are made."
        elif len(pairs := self._pairs()) > 1:
            note = (
                f"At {len(pairs)} points, the levels' changes correlate by {pairs.agreement():.2f}."
            )
        else:
            note = "The levels have not been compared yet."
        return replace(inside, notes=[note, *inside.notes])

    @property
    def _shares(self) -> list[float]:
        return self.options.shares or [1.0]

    @property
    def _share(self) -> float:
        return self._shares[self.level]

    def _choose(self) -> tuple[int, Points, int | None]:
        """A level and a point. The last is the tag of `own`, or None for advice."""
        if self._share < 1 and (self.rest <= 0 or len(self.costly) < ENOUGH_PAIRS):
            pairs, can_afford = self._pairs(), self.left >= 1 + self._share
            out = keys_of(self.problem.domain, self._points_out(self.level))
            for point in pairs.unpaired.points[::-1] if can_afford else ():
                if keys_of(self.problem.domain, point[None])[0] not in out:
                    return self.level, point, FOREIGN
            if self._is_trusted(pairs) and self.rest <= 0:
                if can_afford and (point := self._next_of_round()) is not None:
                    return self.level, point, FOREIGN
                advice, self.round, self.has_advised = self._advice(pairs), None, True
                if advice is not None:
                    return LAST_LEVEL, advice, None
                self._begin_rest()
        self.rest -= 1
        self.own.optimizer.set_budget(self.own.optimizer.used + max(int(self.left), 1))
        tag, point = self.own.next()
        return LAST_LEVEL, point, tag

    def _pairs(self) -> Pairs:
        return Pairs(self.problem.domain.by_size, self.cheap, self.costly[-MOST_PAIRS:])

    def _points_out(self, level: int) -> Points:
        points = [point for its, point, _ in self.out.values() if its == level]
        return np.reshape(points, (-1, self.problem.dimension))

    def _is_trusted(self, pairs: Pairs) -> bool:
        """It also moves on to the next level, once this one has shown that it misleads."""
        compared = int(np.sum(~failed(self.costly.scores[-MOST_PAIRS:]))) - len(pairs.unpaired)
        if compared < 2 or (len(pairs) > 1 and pairs.agreement() >= LEAST_AGREEMENT):
            return True
        if compared >= ENOUGH_PAIRS:
            self.level, self.cheap, self.round = self.level + 1, self.cheap[:0], None
        return False

    def _next_of_round(self) -> Points | None:
        """None once the round is over."""
        if not self.round:
            seed = int(self.rng.integers(2**53))
            problem = replace(self.problem, budget=MODEL_BUDGET, seed=seed, spent=0, start=None)
            self.round = Round(problem, self.cheap, self.costly[-MOST_PAIRS:])
        length = np.clip(
            ROUND_COST / self._share, *np.multiply(ROUND_RUNS, self.problem.dimension + 1)
        )
        length *= 1 if self.has_advised else FIRST_ROUNDS
        return self.round.propose(self.used) if self.round.proposed < length else None

    def _advice(self, pairs: Pairs) -> Points | None:
        """The cheap result that promises most, among those that the costly level has not run."""
        domain, costly = self.problem.domain, self.costly[~failed(self.costly.scores)]
        run = set(keys_of(domain, np.vstack([self.costly.points, self._points_out(LAST_LEVEL)])))
        is_new = np.array([key not in run for key in keys_of(domain, self.cheap.points)], bool)
        hopes = pairs.corrected(self.cheap[is_new & ~failed(self.cheap.scores)])
        gains = _gains(hopes, costly)
        return hopes.points[np.argmax(gains)] if len(hopes) and gains.max() > LEAST_GAIN else None

    def _judge_advice(self, result: Results) -> None:
        has_gained = _gains(result, self.costly[~failed(self.costly.scores)])[0] > 0
        self.failures = 0 if has_gained else self.failures + 1
        if self.failures >= FAILURES:
            self._begin_rest()

    def _begin_rest(self) -> None:
        self.rest, self.next_rest, self.failures = self.next_rest, 2 * self.next_rest, 0

    def _thinned(self, results: Results) -> Results:
        """A third are the best, and the others the latest."""
        size = self.problem.max_archive
        latest = np.arange(len(results))[-2 * size // 3 :]
        return results[np.union1d(ranking(results.scores)[: size // 3], latest)]


def _gains(new: Results, known: Results) -> Floats:
    """What each new result adds to those that are known, as a share of what those have reached."""
    violations, least = new.scores[:, VIOLATION], known.scores[:, VIOLATION].min(initial=UNKNOWN)
    if least > 0:  # Any feasible result is a gain, and the better ones are larger gains.
        order = np.argsort(ranking(new.scores))
        return np.where(violations < least, 1 + 1 / (1 + order), 0)
    if new.objectives is ABSENT:
        best = known.best(1).scores[0, VALUE]
        scale = min(abs(best), np.ptp(summable(known.scores[:, VALUE]))) or abs(best) or 1
        return np.where(violations > 0, 0, (best - summable(new.scores[:, VALUE])) / scale)
    front = known.objectives[known.scores[:, VIOLATION] == 0]
    both = np.vstack([front, new.objectives[violations == 0]])
    span = both[fronts.on_front(both)]
    scaled, gains = fronts.scaled(front[fronts.on_front(front)], span), np.zeros(len(new))
    for row in np.flatnonzero(violations == 0)[fronts.on_front(both)[len(front) :]]:
        gains[row] = fronts.gain(fronts.scaled(new.objectives[[row]], span)[0], scaled)
    return gains
