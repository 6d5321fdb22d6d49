"""Handing trials out, and taking them back."""

from collections.abc import Sequence
from typing import Any

from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import queues, results, views
from evotell.studies.lattice import Lattice
from evotell.studies.study import Study
from evotell_client.protocol import AskRequest, LeaseRequest, Trial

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
        offered.append(views.trial(row, deadline))
    return offered


def hand_out(study: Study, request: AskRequest, key: str | None) -> list[Trial]:
    """Lease trials that came back first, then new ones; all that there can be, or none."""
    db, row = study.db, study.row
    count = min(request.count, study.plan.max_batch)
    returned = _reclaim(study)[:count] if study.running else []
    if study.state != "running":
        return []
    needed = min(count - len(returned), study.remaining)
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
    offered = [(trial.id, trial.number, trial.params) for trial in returned]
    new = min(needed + request.extra, study.plan.max_batch, study.remaining, study.waiting)
    offered += _open_trials(study, new, lease)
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
    """The trials that may be offered again. Those that have had their last lease fail."""
    unclaimed = trials.unclaimed(study.db, study.row.id, study.row.now)
    most = study.plan.spec.max_attempts
    if lost := [trial for trial in unclaimed if trial.attempts >= most]:
        results.fail_as_lost(study, lost)
    return [trial for trial in unclaimed if trial.attempts < most]


def _open_trials(study: Study, count: int, lease: dict[str, Any]) -> list[tuple[int, int, Any]]:
    """Turn waiting points into trials, and return the id, number and params of each."""
    if not count:
        return []
    row, plan, batch = study.row, study.plan, queues.take_proposals(study, count)
    lattice = Lattice(study) if plan.space.size else None
    common = lease | {"study_id": row.id, "state": "running", "attempts": 1}
    rows: list[dict[str, Any]] = []
    for tag, probe, point in zip(
        batch.tags.tolist(), batch.probes.tolist(), batch.points, strict=True
    ):
        # Start points keep the very values that the user gave.
        is_start = row.spent < len(plan.start)
        params = plan.start[row.spent][1] if is_start else plan.space.params(point.tolist())
        new = {"number": study.trial_count, "tag": tag, "probe": probe, **common}
        if lattice:
            point, params, new["cell"] = lattice.claim_near(point.tolist(), params)
        new["point"], new["params"] = pack_floats(point), params
        rows.append(new)
        row.spent += 1
    ids = trials.add(study.db, rows)
    return [(id_, new["number"], new["params"]) for id_, new in zip(ids, rows, strict=True)]
