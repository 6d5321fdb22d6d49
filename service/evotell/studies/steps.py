"""One step of a study's optimizer: results in, proposals out.

A step reads a snapshot, thinks while it holds no lock, and is stored only if no other step was
stored meanwhile. A step that a crash cuts short has left no trace, and comes out the same again.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from evotell.analysis.scales import typical_sizes
from evotell.optimizers import state
from evotell.optimizers.base import FOREIGN, Batch, Optimizer, Problem, Results
from evotell.optimizers.inside import Inside
from evotell.optimizers.noisy.base import NoisyOptimizer
from evotell.optimizers.scores import UNKNOWN, VIOLATION, Floats, failed
from evotell.store import states, trials
from evotell.studies import confirmation, queues
from evotell.studies.judgements import judge_numbered, residuals_of
from evotell.studies.plan import Plan
from evotell.studies.queues import Observation
from evotell.studies.study import Study
from evotell_client.protocol.judging import LARGEST, SMALLEST

QUICK_SECONDS, QUICK_STREAK = 0.01, 5  # of the processor for a step, and such steps in a row


@dataclass
class Search:
    """An optimizer, and the scales in which it sees the limits.

    A limit of 0 says nothing of its output's size. Its scale is 0 until the first results show it.
    """

    optimizer: Optimizer[Any]
    scales: Floats
    quick_steps: int = 0  # the latest in a row, in this process

    @classmethod
    def new(cls, plan: Plan, problem: Problem) -> Self:
        return cls(plan.algorithm(problem, plan.options), _first_scales(plan))

    @property
    def is_quick(self) -> bool:
        return self.quick_steps >= QUICK_STREAK

    def observe(self, results: Results) -> None:
        if (self.scales != 1).any():
            results = self._rescaled(results)
        self.optimizer.observe(results)

    def _rescaled(self, results: Results) -> Results:
        known = np.where(results.constraints == UNKNOWN, np.nan, results.constraints)
        self.scales = np.where(self.scales > 0, self.scales, typical_sizes(known))
        with np.errstate(over="ignore"):
            scaled = np.clip(known / np.where(self.scales > 0, self.scales, 1), -LARGEST, LARGEST)
            violations = np.clip(np.nansum(np.maximum(scaled, 0), axis=1), SMALLEST, LARGEST)
        scores = results.scores.copy()
        is_broken = (scores[:, VIOLATION] > 0) & ~failed(scores)
        scores[is_broken, VIOLATION] = violations[is_broken]
        return replace(results, scores=scores, constraints=np.nan_to_num(scaled, nan=UNKNOWN))


class Step:
    def __init__(self, study: Study, cached: Search | None) -> None:
        """Read what the step needs. `cached` is the search at the study's revision, if known."""
        self.row, self.plan = study.row, study.plan
        self.search = cached or _load(study)
        if study.is_rebuilt:  # The trials themselves include all that waits in the queue.
            self.results, self._queued = _best_trials(study), study.row.told - study.row.observed
        else:
            self.results = queues.read_results(study)
            self._queued = len(self.results)

    def think(self, count: int) -> None:
        """Observe, and propose at least `count` points. The very first are the start points."""
        began = time.thread_time()
        self._observe()
        start = [point for point, _ in self.plan.start] if self.row.revision == 0 else []
        points = np.reshape(start, (len(start), self.plan.dimension))
        batch = Batch(np.full(len(start), FOREIGN), points, np.zeros(len(start), dtype=bool))
        if self.plan.lockstep:  # The batch must not depend on who happens to be asking.
            batch += self._propose(self.plan.spec.workers)
        while len(batch.tags) < count and not self.plan.lockstep:
            batch += self._propose(count - len(batch.tags))
        optimizer = self.search.optimizer
        self._recommendation = (
            optimizer.recommend() if isinstance(optimizer, NoisyOptimizer) else None
        )
        document, arrays, appended = state.dump(optimizer)
        document["scales"] = self.search.scales.tolist()
        self._batch, self._packed = batch, states.Packed.of(document, arrays, appended)
        is_quick = time.thread_time() - began < QUICK_SECONDS
        self.search.quick_steps = self.search.quick_steps + 1 if is_quick else 0

    def look(self) -> Inside:
        """The optimizer as it will be once it has seen the results that are in."""
        self._observe()
        return self.search.optimizer.inside()

    def store(self, study: Study) -> bool:
        """Store the state and both queues' changes together, unless another step came first."""
        row = study.row
        if (row.id, row.revision) != (self.row.id, self.row.revision):
            return False
        row.revision += 1
        states.write(study.db, row.id, row.revision, self._packed)
        queues.drop_results(study, self._queued)
        queues.push_proposals(study, self._batch)
        confirmation.adopt(study, self._recommendation)
        return True

    def _observe(self) -> None:
        optimizer = self.search.optimizer
        if (budget := self.plan.problem(self.row).budget) != optimizer.problem.budget:
            optimizer.set_budget(budget)
        if len(self.results):
            self.search.observe(self.results)

    def _propose(self, count: int) -> Batch:
        batch = self.search.optimizer.propose(count)
        if not len(batch.tags) or not ((batch.points >= 0) & (batch.points <= 1)).all():
            raise ValueError("it proposed no point, or one outside the bounds")
        return batch


def _first_scales(plan: Plan) -> Floats:
    return np.array([float(limit.scale is not None) for limit in plan.goal.limits])


def _load(study: Study) -> Search:
    if study.row.revision == study.row.first_revision:
        return Search.new(study.plan, study.plan.problem(study.row))
    document, arrays, journal = states.read(study.db, study.row.id)
    scales = np.array(document.get("scales", _first_scales(study.plan)))
    return Search(state.load(document, arrays, journal, partial(residuals_of, study)), scales)


def _best_trials(study: Study) -> Results:
    """What a new optimizer goes on from: the best trials that count, in order of number."""
    db, plan = study.db, study.plan
    limit = 0 if study.is_rebuilding else plan.max_remembered
    if plan.goal.has_front:
        numbers = trials.front_numbers(db, study.row.id, limit)
    elif plan.spec.noisy:  # The best results are the lucky ones, and would mislead it.
        numbers = trials.latest_numbers(db, study.row.id, limit)
    else:
        numbers = trials.best_numbers(db, study.row.id, plan.goal.sign, limit)
    observations = []
    for row, judgement in judge_numbered(study, numbers):
        scored = replace(judgement, outputs={}, metrics={})
        observations.append(Observation(row.number, FOREIGN, row.point, scored, row.seed))
    return queues.as_results(plan, observations, partial(residuals_of, study))
