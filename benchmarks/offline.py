"""A study in this process and without a database, driven as the service drives it."""

from collections import deque
from typing import Any

import numpy as np

from evotell.store.encoding import pack_floats
from evotell.studies.plan import Plan
from evotell.studies.queues import Observation, as_results
from evotell.studies.repeats import MOST_IN_A_ROW
from evotell.studies.steps import Search
from evotell_client.protocol import Result, StudySpec
from evotell_client.protocol.fields import Params
from evotell_client.protocol.judging import Judgement

Key = tuple[Any, ...]


class OfflineStudy:
    """The optimizer takes a step whenever no point waits. It is not told of the workers."""

    def __init__(self, **fields: Any) -> None:
        self.plan = Plan(StudySpec(name="a", **fields))
        self.search = Search.new(self.plan, self.plan.first_problem)
        self._waiting: deque[tuple[int, list[float]]] = deque()
        self._seen: list[Observation] = []
        self._judged: dict[Key, tuple[int, Judgement]] = {}
        self._out: dict[Key, list[tuple[int, list[float]]]] = {}
        self._rng = np.random.default_rng(self.plan.seed)

    def ask(self) -> Params:
        """A point that has not been asked for before. Repeats get the first one's result."""
        for repeats in range(2**62):
            if not self._waiting:
                self.observe()
                batch = self.search.optimizer.propose(1)
                self._waiting.extend(zip(batch.tags.tolist(), batch.points.tolist(), strict=True))
            tag, point = self._waiting.popleft()
            if repeats > MOST_IN_A_ROW:
                point = self._rng.random(self.plan.dimension).tolist()
            params = self.plan.space.params(point)
            if (key := tuple(params.values())) in self._judged:
                number, judgement = self._judged[key]
                self._seen.append(Observation(number, tag, pack_floats(point), judgement))
                continue
            self._out.setdefault(key, []).append((tag, point))
            if len(self._out[key]) == 1:
                break
        return params

    def tell(self, params: Params, **fields: Any) -> None:
        key, number = tuple(params.values()), len(self._judged)
        judgement = self.plan.goal.judge(Result(id=number, **fields))
        self._judged[key] = number, judgement
        self._seen += [
            Observation(number, tag, pack_floats(p), judgement) for tag, p in self._out.pop(key)
        ]

    def observe(self) -> None:
        if self._seen:
            self.search.observe(as_results(self.plan, self._seen))
            self._seen.clear()
