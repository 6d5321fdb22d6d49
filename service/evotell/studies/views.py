"""Rows and optimizers as the protocol shows them."""

from datetime import UTC, datetime

from evotell.optimizers.inside import Archive, Cluster, Inside
from evotell.optimizers.scores import UNKNOWN, VALUE, VIOLATION, Points, Scores, failed, ranking
from evotell.space import Menu
from evotell.store import changes, series, trials
from evotell.store.trials import TrialRow
from evotell.studies.judgements import stored_outputs
from evotell.studies.plan import Plan
from evotell.studies.study import Study
from evotell_client.protocol import (
    ArchiveInfo,
    Change,
    ClusterInfo,
    Counts,
    Estimate,
    Member,
    OptimizerInfo,
    RegionInfo,
    StudyInfo,
    Trial,
    TrialRecord,
)
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.outputs import as_series

CHANGES_SHOWN = 50
CROWDED_SHARE, CROWDED_LEAST = 0.1, 32  # of the budget, and trials


def moment(seconds: float | None) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None


def params_of(plan: Plan, row: TrialRow) -> Params:
    """A trial that is older than a parameter has that parameter's `earlier` value."""
    if not plan.earlier:
        return dict(row.params)
    known = plan.earlier | row.params
    return {name: known[name] for name in plan.space.axes}


def trial(plan: Plan, row: TrialRow, deadline: float | None) -> Trial:
    params = params_of(plan, row)
    return Trial(
        id=row.id,
        number=row.number,
        params=params,
        lease_expires_at=moment(deadline),
        seed=row.seed,
    )


def trial_record(plan: Plan, row: TrialRow) -> TrialRecord:
    outputs, names = stored_outputs(row), plan.spec.constraints
    return TrialRecord(
        id=row.id,
        number=row.number,
        params=params_of(plan, row),
        lease_expires_at=moment(row.lease_expires_at),
        seed=row.seed,
        state=row.state,
        value=row.value,
        error=row.error,
        metrics=row.metrics or {},
        constraints={name: as_series(outputs[name])[0] for name in names if name in outputs},
        outputs=outputs if plan.goal.has_outputs else {},
        feasible=None if row.violation is None else row.violation == 0,
        worker=row.worker,
        attempts=row.attempts,
        started_at=datetime.fromtimestamp(row.started_at, UTC),
        finished_at=moment(row.finished_at),
        withdrawn=bool(row.withdrawn),
        outside=bool(row.outside),
        misfit=row.misfit,
        on_front=row.front is not None,
    )


def whole_trial(study: Study, row: TrialRow) -> TrialRecord:
    """With its long series."""
    record, names = trial_record(study.plan, row), list(study.plan.goal.outputs)
    long = series.read(study.db, study.row.id, [row.number], names).get(row.number, {})
    return record.model_copy(update={"outputs": record.outputs | long})


def notes(study: Study) -> list[str]:
    row, found = study.row, []
    # A search learns only from results that are in. The papers' algorithms plan for batches.
    if not study.plan.lockstep and row.most_running > max(
        row.budget * CROWDED_SHARE, CROWDED_LEAST
    ):
        found.append(
            f"{row.most_running:,} trials were out at once, of a budget of {row.budget:,}. So many "
            "at once costs quality, since they cannot learn from each other; use fewer workers or "
            "a larger budget."
        )
    if study.plan.spec.noisy and row.best_id and not row.estimate and study.state == "finished":
        found.append("The recommendation has too few repeats for an estimate; extend the budget.")
    if row.estimate and row.estimate["low"] == row.estimate["high"]:
        found.append(
            "The repeats all gave the same value, so the interval has no width. If the simulator "
            "is random, it may be using a fixed seed in the place of each trial's."
        )
    if row.failed and not row.complete:
        for last in trials.last_failures(study.db, row.id, 1):
            found.append(f"No trial has succeeded. The last failed with {quote(last.error, 300)}.")
    return found


def study_info(study: Study) -> StudyInfo:
    db, row = study.db, study.row
    ids = [] if study.is_rebuilding else list(filter(None, [study.best_id, row.best_id]))
    found = trials.with_ids(db, row.id, ids) if ids else {}
    records: dict[int | None, TrialRecord] = {
        id_: trial_record(study.plan, t) for id_, t in found.items()
    }
    estimate = None if study.is_rebuilding else row.estimate
    return StudyInfo.model_construct(  # The spec was checked when it came in.
        **dict(study.plan.with_progress(row).spec),
        state=study.state,
        reason=study.reason,
        counts=Counts(running=study.running, complete=row.complete, failed=row.failed),
        imported=row.imported,
        best=records.get(study.best_id),
        best_seen=records.get(row.best_id) if study.plan.spec.noisy else None,
        estimate=Estimate(**estimate) if estimate else None,
        means=estimate["means"] if estimate else {},
        created_at=datetime.fromtimestamp(row.created_at, UTC),
        last_result_at=moment(row.last_result_at),
        withdrawn=row.withdrawn,
        enqueued=row.enqueued,
        since_gain=row.since_gain,
        earlier=study.plan.earlier,
        notes=notes(study),
        version=row.version,
        changes=[
            Change.model_validate(change, from_attributes=True)
            for change in (changes.latest(db, row.id, CHANGES_SHOWN) if row.version else ())
        ],
    )


def optimizer_info(plan: Plan, inside: Inside, advice: list[str]) -> OptimizerInfo:
    names = list(plan.space.free)
    return OptimizerInfo(
        algorithm=plan.spec.algorithm,
        generation=inside.generation,
        phase=inside.phase,
        notes=inside.notes + advice,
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
    has_none = plan.goal.has_front or (score[VIOLATION] > 0 and score[VALUE] == UNKNOWN)
    return Member(
        params=plan.space.params(point.tolist()),
        value=None if failed(score) or has_none else plan.goal.sign * score[VALUE],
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
