"""One round of cheap runs: an ordinary search of the cheap level, as it has been corrected."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from evotell.searches.auto.portfolio import Portfolio
from evotell.searches.base import Optimizer, Options, Problem
from evotell.searches.fidelity.pairs import Pairs
from evotell.searches.results import FOREIGN, Results
from evotell.searches.scores import Points
from evotell.searches.state import Stateful


class Round(Stateful):
    """A stored state holds a trial's own residuals, and not corrected ones. So the search is not
    stored, but is made again from what it has been asked and shown.
    """

    stored, version = "problem cheap costly events tags", 1

    def __init__(self, problem: Problem, cheap: Results, costly: Results) -> None:
        self.problem, self.cheap, self.costly = problem, cheap.as_foreign(), costly
        self.events: list[Results | None] = []  # None stands for a proposal.
        self.tags: dict[str, int] = {}  # the search's own, by the study's

    @property
    def proposed(self) -> int:
        return sum(event is None for event in self.events)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.problem.domain.by_size, self.cheap, self.costly)

    def propose(self, tag: int) -> Points:
        """One point, whose result will come with this tag."""
        self.tags[str(tag)], point = self._search.next()
        self.events.append(None)
        return point

    def observe(self, results: Results) -> None:
        own = [self.tags.pop(str(tag), FOREIGN) for tag in results.tags.tolist()]
        results = replace(results, tags=np.array(own, np.intp))
        self._search.optimizer.observe(self.pairs.corrected(results))
        self.events.append(results)

    @cached_property
    def _search(self) -> "OneAtATime":
        search = OneAtATime(self.problem)
        for event in [self.cheap, *self.events]:
            if event is None:
                search.next()
            elif len(event):
                search.optimizer.observe(self.pairs.corrected(event))
        return search


class OneAtATime(Stateful):
    """What `auto` runs for a problem. If it proposes several points at once, they wait."""

    stored, version = "optimizer tags points", 1

    def __init__(self, problem: Problem) -> None:
        self.optimizer: Optimizer[Any] = Portfolio.type_for(problem)(problem, Options())
        self.tags, self.points = np.empty(0, np.intp), self.optimizer.uniform(0)

    def next(self) -> tuple[int, Points]:
        if not len(self.tags):
            batch = self.optimizer.propose(1)
            self.tags, self.points = batch.tags, batch.points
        tag, point = int(self.tags[0]), self.points[0]
        self.tags, self.points = self.tags[1:], self.points[1:]
        return tag, point
