"""Handing trials out, and taking them back."""

from collections.abc import Sequence
from typing import Any

from evotell.optimizers.base import FOREIGN
from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import enqueued, queues, rebuild, results, views, withdrawn
from evotell.studies.cells import Cells
from evotell.studies.study import Study
from evotell_client.protocol import AskRequest, LeaseRequest, Trial
from evotell_client.protocol.fields import Params

MAINTENANCE_SECONDS = 1  # how often a server looks after a study's leases
OUTAGE_SECONDS = 3  # A longer gap means that no server could have heard a heartbeat.


class StepNeededError(Exception):
    """Too few points wait, and the optimizer could propose more."""

    def __init__(self, count: int) -> None:
        self.count = count


def maintain(study: Study) -> None:
    """Stop the leases' clock for the length of an outage, and fail the trials that are lost."""
    row = study.row
    gap = row.now - row.seen_at
    if gap < MAINTENANCE_SECONDS:
        return
    if study.running:
        if gap > OUTAGE_SECONDS:
            trials.postpone_leases(study.db, row.id, alive_at=row.seen_at, seconds=gap)
        _reclaim(study)
    row.seen_at = row.now


def repeat(study: Study, key: str | None) -> list[Trial]:
    """The trials that an earlier ask with this key got, unless they have passed on or are lost.

    The worker may only now hear of them, so a lease that is half gone begins again.
    """
    rows = trials.with_ask_key(study.db, study.row.id, key) if key else []
    offered = []
    for row in (row for row in rows if not row.lost):
        deadline = row.lease_expires_at
        if deadline is not None and deadline < study.row.now + row.lease_seconds / 2:
            deadline = study.row.now + row.lease_seconds
            trials.change(study.db, [{"trial": row.id, "lease_expires_at": deadline}])
        offered.append(views.trial(study.plan, row, deadline))
    return offered


def hand_out(study: Study, request: AskRequest, key: str | None) -> list[Trial]:
    """Lease trials that came back first, then new ones; all that there can be, or none."""
    db, row = study.db, study.row
    count = min(request.count, study.plan.max_batch)
    if study.is_rebuilding:
        return []
    returned = _reclaim(study)[:count] if study.running else []
    if study.state != "running":
        return []
    needed = min(count - len(returned), study.remaining)
    chosen = enqueued.peek(study, needed)
    needed -= len(chosen)
    if study.waiting < needed and study.may_step:
        raise StepNeededError(needed - study.waiting)

    seconds = request.lease_seconds or study.plan.spec.lease_seconds
    lease = {
        "worker": request.worker,
        "ask_key": key,
        "lease_seconds": seconds,
        "lease_expires_at": row.now + seconds,
        "started_at": row.now,
    }
    trials.change(db, [lease | {"trial": t.id, "attempts": t.attempts + 1} for t in returned])
    offered = [(t.id, t.number, views.params_of(study.plan, t)) for t in returned]
    room = min(study.plan.max_batch, study.remaining) - len(chosen)
    offered += _open_trials(study, chosen, min(needed + request.extra, room, study.waiting), lease)
    deadline = views.moment(row.now + seconds)
    return [
        Trial(id=id_, number=number, params=params, lease_expires_at=deadline)
        for id_, number, params in offered
    ]


def renew(study: Study, request: LeaseRequest) -> list[int]:
    """A lease that has run out is renewed too, as long as nobody else has taken the trial."""
    held = _named(study, request)
    changes = [{"trial": t.id, "lease_expires_at": study.row.now + t.lease_seconds} for t in held]
    trials.change(study.db, changes)
    return [trial.id for trial in held]


def release(study: Study, request: LeaseRequest) -> list[int]:
    held = _named(study, request)
    unleased = {"worker": None, "ask_key": None, "lease_expires_at": 0}
    trials.change(study.db, [unleased | {"trial": t.id, "attempts": t.attempts - 1} for t in held])
    return [trial.id for trial in held]


def _named(study: Study, request: LeaseRequest) -> Sequence[TrialRow]:
    if request.ids is None:
        return trials.leased(study.db, study.row.id, request.worker)
    found = trials.with_ids(study.db, study.row.id, request.ids).values()
    return [t for t in found if t.lease_expires_at and request.worker in (None, t.worker)]


def _reclaim(study: Study) -> list[TrialRow]:
    """The trials that may be offered again. Those that have had their last lease fail.

    One that has left the space meanwhile is not worth a simulation, and is withdrawn.
    """
    if study.is_rebuilding:
        return []
    unclaimed = trials.unclaimed(study.db, study.row.id, study.row.now)
    withdrawn.mark(study, [trial for trial in unclaimed if trial.outside])
    inside, most = [trial for trial in unclaimed if not trial.outside], study.plan.spec.max_attempts
    if lost := [trial for trial in inside if trial.attempts >= most]:
        results.fail_as_lost(study, lost)
    return [trial for trial in inside if trial.attempts < most]


def _open_trials(
    study: Study, chosen: list[enqueued.Waiting], count: int, lease: dict[str, Any]
) -> list[tuple[int, int, Params]]:
    """Make trials of enqueued points and of `count` proposals. Return ids, numbers and params."""
    row, cells = study.row, Cells(study)
    enqueued.remove(study, [item.id for item in chosen])
    row.unplanned += len(chosen)
    common = lease | {"study_id": row.id, "state": "running", "attempts": 1}
    rows: list[dict[str, Any]] = []
    points = [(FOREIGN, False, item.point, item.params) for item in chosen]
    for tag, is_probe, point, params in points + _proposed(study, count):
        point, params, cell = cells.claim_near(point, params)
        new = {"number": study.trial_count, "tag": tag, "probe": is_probe, "cell": cell}
        rows.append(common | new | {"point": pack_floats(point), "params": params})
        row.spent += 1
    ids = trials.add(study.db, rows)
    return [(id_, new["number"], new["params"]) for id_, new in zip(ids, rows, strict=True)]


def _proposed(study: Study, count: int) -> list[tuple[int, bool, list[float], Params]]:
    if not count:
        return []
    start = rebuild.unused_start(study)[:count]  # They keep the very values that the user gave.
    batch = queues.take_proposals(study, count)
    points = batch.points.tolist()
    all_params = start + [study.plan.space.params(point) for point in points[len(start) :]]
    return list(zip(batch.tags.tolist(), batch.probes.tolist(), points, all_params, strict=True))
