"""One step of a study's optimizer: results in, proposals out.

A step reads a snapshot, thinks while it holds no lock, and is stored only if no other step was
stored meanwhile. A step that a crash cuts short has left no trace, and comes out the same again.
"""

from typing import Any

import numpy as np

from evotell.optimizers import state
from evotell.optimizers.base import FOREIGN, Batch, Optimizer
from evotell.optimizers.inside import Inside
from evotell.store import states
from evotell.studies import queues
from evotell.studies.study import Study


class Step:
    def __init__(self, study: Study, cached: Optimizer[Any] | None) -> None:
        """Read what the step needs. `cached` is the optimizer at the study's revision, if known."""
        self.row, self.plan = study.row, study.plan
        self.optimizer = cached or _load(study)
        self.results = queues.read_results(study)

    def think(self, count: int) -> None:
        """Observe, and propose at least `count` points. The very first are the start points."""
        self._observe()
        start = [point for point, _ in self.plan.start] if self.row.revision == 0 else []
        points = np.reshape(start, (len(start), self.plan.dimension))
        batch = Batch(np.full(len(start), FOREIGN), points, np.zeros(len(start), dtype=bool))
        if self.plan.lockstep:  # The batch must not depend on who happens to be asking.
            batch += self._propose(self.plan.spec.workers)
        while len(batch.tags) < count and not self.plan.lockstep:
            batch += self._propose(count - len(batch.tags))
        self._batch, self._packed = batch, states.Packed.of(*state.dump(self.optimizer))

    def look(self) -> Inside:
        """The optimizer as it will be once it has seen the results that are in."""
        self._observe()
        return self.optimizer.inside()

    def store(self, study: Study) -> bool:
        """Store the state and both queues' changes together, unless another step came first."""
        row = study.row
        if (row.id, row.revision) != (self.row.id, self.row.revision):
            return False
        row.revision += 1
        states.write(study.db, row.id, row.revision, self._packed)
        queues.drop_results(study, len(self.results))
        queues.push_proposals(study, self._batch)
        return True

    def _observe(self) -> None:
        if (budget := self.plan.problem(self.row.budget).budget) != self.optimizer.problem.budget:
            self.optimizer.set_budget(budget)
        if len(self.results):
            self.optimizer.observe(self.results)

    def _propose(self, count: int) -> Batch:
        batch = self.optimizer.propose(count)
        if not len(batch.tags) or not ((batch.points >= 0) & (batch.points <= 1)).all():
            raise ValueError("it proposed no point, or one outside the bounds")
        return batch


def _load(study: Study) -> Optimizer[Any]:
    if study.row.revision == 0:
        return study.plan.new_optimizer(study.row.budget)
    optimizer: Optimizer[Any] = state.load(*states.read(study.db, study.row.id))
    return optimizer
