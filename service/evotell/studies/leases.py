"""Handing trials out, and taking them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from evotell.optimizers.base import FOREIGN
from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import (
    confirmation,
    enqueued,
    queues,
    rebuild,
    repeats,
    results,
    views,
    withdrawn,
)
from evotell.studies.repeats import Proposal
from evotell.studies.study import Study
from evotell_client.protocol import AskRequest, LeaseRequest, Trial
from evotell_client.protocol.seeds import seed_for

MAINTENANCE_SECONDS = 1  # how often a server looks after a study's leases
OUTAGE_SECONDS = 3  # A longer gap means that no server could have heard a heartbeat.


@dataclass(frozen=True)
class Offer:
    trials: list[Trial]
    shortage: int = 0  # how many more points the optimizer should propose first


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


def hand_out(study: Study, request: AskRequest, key: str | None) -> Offer:
    """Lease the trials that came back first, then the enqueued points, and then the proposed."""
    db, row = study.db, study.row
    count = min(request.count, study.plan.max_batch)
    returned = _reclaim(study)[:count] if study.running else []
    if study.state != "running" or study.is_rebuilding:
        return Offer([])
    confirmation.reopen_if_over(study)
    needed = min(count - len(returned), study.remaining)
    chosen, is_due = enqueued.peek(study, needed), confirmation.is_due(study)
    if is_due and needed > len(chosen) and confirmation.may_fix(study):
        queues.clear_proposals(study)
        return Offer([], shortage=1)
    room = 0 if is_due else max(confirmation.room_to_search(study) - len(chosen), 0)
    searched = min(needed - len(chosen) - study.row.repeats_left, room)
    if searched > study.waiting and study.may_step:
        return Offer([], searched - study.waiting)

    seconds = request.lease_seconds or study.plan.spec.lease_seconds
    lease = {
        "worker": request.worker,
        "ask_key": key,
        "lease_seconds": seconds,
        "lease_expires_at": row.now + seconds,
        "started_at": row.now,
    }
    trials.change(db, [lease | {"trial": t.id, "attempts": t.attempts + 1} for t in returned])
    opened = _open_trials(study, _take_enqueued(study, chosen), lease)
    opened += _open_trials(study, confirmation.take_repeats(study, needed - len(opened)), lease)
    most = len(opened) + min(room, confirmation.room_to_search(study))
    wanted = min(needed + request.extra, study.plan.max_batch, most)
    # A proposal that has been tried already makes no trial.
    while len(opened) < wanted and study.waiting:
        opened += _open_trials(study, _take_proposed(study, wanted - len(opened)), lease)
    row.most_running = max(row.most_running, study.running if needed else 0)
    again = [views.trial(study.plan, trial, row.now + seconds) for trial in returned]
    return Offer(again + opened, max(min(needed, most) - len(opened), 0) * study.may_step)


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


def _take_enqueued(study: Study, chosen: list[enqueued.Waiting]) -> list[Proposal]:
    enqueued.remove(study, [item.id for item in chosen])
    study.row.unplanned += len(chosen)
    return [Proposal(FOREIGN, False, item.point, item.params) for item in chosen]


def _take_proposed(study: Study, most: int) -> list[Proposal]:
    start = rebuild.unused_start(study)[:most]  # They keep the very values that the user gave.
    batch = queues.take_proposals(study, min(most, study.waiting))
    points = batch.points.tolist()
    all_params = start + [study.plan.space.params(point) for point in points[len(start) :]]
    return list(map(Proposal, batch.tags.tolist(), batch.probes.tolist(), points, all_params))


def _open_trials(study: Study, proposals: list[Proposal], lease: dict[str, Any]) -> list[Trial]:
    if not proposals:
        return []
    fresh, repeated = repeats.sift(study, proposals)
    common = lease | {"study_id": study.row.id, "state": "running", "attempts": 1}
    rows: list[dict[str, Any]] = [
        {"number": number, "tag": new.tag, "probe": new.is_probe, "cell": new.cell}
        | {"point": pack_floats(new.point), "params": new.params, **common}
        | {"seed": _seed(study, new.tag, number)}
        for number, new in enumerate(fresh, study.trial_count)
    ]
    study.row.spent += len(rows)
    ids = trials.add(study.db, rows)
    repeats.answer(study, repeated)
    deadline = views.moment(lease["lease_expires_at"])
    return [
        Trial(
            id=id_,
            number=row["number"],
            params=row["params"],
            lease_expires_at=deadline,
            seed=row["seed"],
        )
        for id_, row in zip(ids, rows, strict=True)
    ]


def _seed(study: Study, tag: int, number: int) -> int | None:
    """Proposals with the same tag share a seed. Any other trial of a noisy study has its own."""
    if not study.plan.spec.noisy:
        return None
    parts = [number] if tag == FOREIGN else [study.row.first_revision, tag]
    return seed_for(study.plan.seed, *parts)
