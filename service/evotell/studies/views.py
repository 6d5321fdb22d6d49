"""Rows and optimizers as the protocol shows them."""

from datetime import UTC, datetime
from typing import Any

from evotell.optimizers.base import Inside
from evotell.optimizers.scores import VALUE, VIOLATION, Points, Scores, failed, ranking
from evotell.store import trials
from evotell.store.trials import TrialRow
from evotell.studies.plan import Plan
from evotell.studies.study import Study
from evotell_client.protocol import Counts, Member, OptimizerInfo, StudyInfo, Trial, TrialRecord


def moment(seconds: float | None) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None


def trial(row: TrialRow) -> Trial:
    deadline = moment(row.lease_expires_at)
    return Trial(id=row.id, number=row.number, params=row.params, lease_expires_at=deadline)


def trial_record(row: TrialRow) -> TrialRecord:
    return TrialRecord(
        id=row.id,
        number=row.number,
        params=row.params,
        lease_expires_at=moment(row.lease_expires_at),
        state=row.state,
        value=row.value,
        error=row.error,
        metrics=row.metrics or {},
        constraints=row.constraints or {},
        feasible=None if row.violation is None else row.violation == 0,
        worker=row.worker,
        attempts=row.attempts,
        started_at=datetime.fromtimestamp(row.started_at, UTC),
        finished_at=moment(row.finished_at),
    )


def study_info(study: Study) -> StudyInfo:
    row = study.row
    best = trials.with_ids(study.db, row.id, [row.best_id])[row.best_id] if row.best_id else None
    spec: dict[str, Any] = dict(study.plan.spec) | {"budget": row.budget, "target": row.target}
    return StudyInfo.model_construct(  # the spec was checked when it came in
        **spec,
        state=study.state,
        reason=study.reason,
        counts=Counts(running=study.running, complete=row.complete, failed=row.failed),
        imported=row.imported,
        best=trial_record(best) if best else None,
        created_at=datetime.fromtimestamp(row.created_at, UTC),
        last_result_at=moment(row.last_result_at),
    )


def optimizer_info(plan: Plan, inside: Inside) -> OptimizerInfo:
    names = list(plan.space.free)
    return OptimizerInfo(
        algorithm=plan.spec.algorithm,
        generation=inside.generation,
        phase=inside.phase,
        notes=inside.notes,
        population=_members(plan, inside.points, inside.scores),
        groups=[[names[axis] for axis in group] for group in inside.groups or []] or None,
        memories=inside.memories,
    )


def _members(plan: Plan, points: Points, scores: Scores) -> list[Member]:
    return [
        Member(
            params=plan.space.params(points[i].tolist()),
            value=None if failed(scores[i]) else plan.sign * scores[i, VALUE],
            feasible=bool(scores[i, VIOLATION] == 0),
        )
        for i in ranking(scores)
    ]
