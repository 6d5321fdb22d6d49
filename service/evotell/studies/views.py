"""Rows and optimizers as the protocol shows them."""

from datetime import UTC, datetime
from typing import Any

from evotell.optimizers.inside import Archive, Cluster, Inside
from evotell.optimizers.scores import VALUE, VIOLATION, Points, Scores, failed, ranking
from evotell.space import Menu
from evotell.store import trials
from evotell.store.trials import TrialRow
from evotell.studies.plan import Plan
from evotell.studies.study import Study
from evotell_client.protocol import (
    ArchiveInfo,
    ClusterInfo,
    Counts,
    Member,
    OptimizerInfo,
    RegionInfo,
    StudyInfo,
    Trial,
    TrialRecord,
)
from evotell_client.protocol.fields import Params


def moment(seconds: float | None) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None


def trial(row: TrialRow, deadline: float | None) -> Trial:
    return Trial(id=row.id, number=row.number, params=row.params, lease_expires_at=moment(deadline))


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
    return StudyInfo.model_construct(  # The spec was checked when it came in.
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
        ungrouped=None if inside.ungrouped is None else [names[axis] for axis in inside.ungrouped],
        memories=inside.memories,
        clusters=None if inside.clusters is None else [_cluster(plan, c) for c in inside.clusters],
        archive=_archive(plan, inside.archive) if inside.archive else None,
    )


def _members(plan: Plan, points: Points, scores: Scores) -> list[Member]:
    return [_member(plan, points[row], scores[row]) for row in ranking(scores)]


def _member(plan: Plan, point: Points, score: Scores) -> Member:
    return Member(
        params=plan.space.params(point.tolist()),
        value=None if failed(score) else plan.sign * score[VALUE],
        feasible=bool(score[VIOLATION] == 0),
    )


def _cluster(plan: Plan, cluster: Cluster) -> ClusterInfo:
    return ClusterInfo(
        centre=_member(plan, cluster.points[cluster.centre], cluster.scores[cluster.centre]),
        members=_members(plan, cluster.points, cluster.scores),
        quota=cluster.quota,
    )


def _archive(plan: Plan, archive: Archive) -> ArchiveInfo:
    def bounds(corner: Points) -> Params:
        axes = zip(plan.space.free.items(), corner.tolist(), strict=True)
        return {name: axis.value(at) for (name, axis), at in axes if not isinstance(axis, Menu)}

    regions = [
        RegionInfo(best=_member(plan, r.point, r.score), low=bounds(r.low), high=bounds(r.high))
        for r in archive.regions
    ]
    return ArchiveInfo(size=archive.size, depth=archive.depth, regions=regions)
