"""One step of a study's optimizer: results in, proposals out.

A step reads a snapshot, thinks while it holds no lock, and is stored only if no other step was
stored meanwhile. A step that a crash cuts short has left no trace, and comes out the same again.
"""

from typing import Any

import numpy as np

from evotell.optimizers import state
from evotell.optimizers.base import FOREIGN, Inside, Optimizer, Results
from evotell.optimizers.scores import FAILED
from evotell.store import queues, states
from evotell.store.encoding import pack_point, unpack_points
from evotell.studies.study import Study


class Step:
    def __init__(self, study: Study, cached: Optimizer[Any] | None) -> None:
        """Read what the step needs. `cached` is the optimizer at the study's revision, if known."""
        self.row, self.plan = study.row, study.plan
        self.optimizer = cached or _load(study)
        self.results = _unobserved(study)
        self.proposals: list[dict[str, Any]] = []
        self.packed = states.Packed(b"", None)

    def think(self, count: int) -> None:
        """Observe, and propose at least `count` points."""
        self._observe()
        if self.row.revision == 0:
            self.proposals = [
                {"tag": FOREIGN, "probe": False, "point": pack_point(point)}
                for point, _ in self.plan.start
            ]
        if self.plan.lockstep:  # the batch must not depend on who happens to be asking
            self._propose(self.plan.spec.workers)
        else:
            while len(self.proposals) < count:
                self._propose(count - len(self.proposals))
        self.packed = states.Packed.of(*state.dump(self.optimizer))

    def look(self) -> Inside:
        """The optimizer as it will be once it has seen the results that are in."""
        self._observe()
        return self.optimizer.inside()

    def store(self, study: Study) -> bool:
        """Store the state and both queues' changes together, unless another step came first."""
        db, row = study.db, study.row
        if (row.id, row.revision) != (self.row.id, self.row.revision):
            return False
        row.revision += 1
        states.write(db, row.id, row.revision, self.packed)
        queues.results.drop(db, row.id, row.observed, row.observed + len(self.results))
        row.observed += len(self.results)
        queues.proposals.push(db, row.id, row.proposed, self.proposals)
        row.proposed += len(self.proposals)
        return True

    def _observe(self) -> None:
        self.optimizer.set_budget(self.plan.problem(self.row.budget).budget)
        if len(self.results):
            self.optimizer.observe(self.results)

    def _propose(self, count: int) -> None:
        batch = self.optimizer.propose(count)
        if not len(batch.tags) or not ((batch.points >= 0) & (batch.points <= 1)).all():
            raise ValueError("it proposed no point, or one outside the bounds")
        self.proposals += [
            {"tag": tag, "probe": probe, "point": pack_point(point)}
            for tag, probe, point in zip(
                batch.tags.tolist(), batch.probes.tolist(), batch.points, strict=True
            )
        ]


def _load(study: Study) -> Optimizer[Any]:
    if study.row.revision == 0:
        return study.plan.new_optimizer(study.row.budget)
    optimizer: Optimizer[Any] = state.load(*states.read(study.db, study.row.id))
    return optimizer


def _unobserved(study: Study) -> Results:
    row, plan, names = study.row, study.plan, study.plan.spec.constraints
    rows = queues.results.read(study.db, row.id, row.observed, row.told) if study.may_step else []
    if plan.lockstep:  # the order of arrival must not matter
        rows = sorted(rows, key=lambda result: result.number)
    scores = [FAILED if r.value is None else (r.violation, plan.sign * r.value) for r in rows]
    amounts = [[r.constraints[name] if r.constraints else 0 for name in names] for r in rows]
    return Results(
        np.array([result.tag for result in rows], dtype=np.intp),
        unpack_points([result.point for result in rows], plan.dimension),
        np.array(scores, dtype=float).reshape(-1, 2),
        np.array(amounts, dtype=float).reshape(len(rows), len(names)),
    )
