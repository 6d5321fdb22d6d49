"""The one way in which a study takes a change: its trials are judged anew, and a new optimizer
goes on from the best of them.

`begin` is part of the transaction that makes the change. Then `advance` goes through the trials in
short transactions, between which results are recorded as ever. The study's row says how far it has
come, so any server can go on after a crash. `steps` shows the trials to the new optimizer.
"""

from evotell.optimizers.base import FOREIGN
from evotell.store import states, trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import confirmation, enqueued, queues, tally
from evotell.studies.cells import Cells
from evotell.studies.judgements import Columns, columns_of, judge_stored, store_long_series
from evotell.studies.study import Study
from evotell_client.protocol.fields import Params
from evotell_client.protocol.judging import Judgement

DAMAGED = "the optimizer's state is damaged, or its step failed"

_JUDGED = ("state", "value", "misfit", "violation", "error", "incomplete", "outputs", "metrics")


def unused_start(study: Study) -> list[Params]:
    """The start points that the first optimizer has yet to hand out."""
    unused = [] if study.row.first_revision else study.plan.start[study.row.taken :]
    return [params for _, params in unused]


def begin(study: Study, start: list[Params]) -> None:
    """Discard the optimizer, and all that it has proposed. The `start` points are enqueued."""
    row = study.row
    states.remove(study.db, row.id)
    queues.clear(study)
    tally.forget_best(study)
    if row.confirming is None:
        row.recommended_id = None
    row.revision += 1  # So a step that is under way cannot be stored.
    row.first_revision = row.revision
    row.unplanned, row.cells, row.judged = row.spent, 0, 0
    if (row.paused or "").startswith(DAMAGED):
        row.paused = None
    enqueued.add(study, start)


def advance(study: Study) -> None:
    """Place the next trials in the present space, and judge them by the present outputs."""
    row, plan = study.row, study.plan
    if row.judged is None:
        return
    stop = min(row.judged + study.page_size(), study.trial_count)
    page = [t for t in trials.span(study.db, row.id, row.judged, stop) if not t.withdrawn]
    trials.change(study.db, [{"trial": t.id, "front": None} for t in page if t.front])
    places = [plan.locate(trial.params) for trial in page]
    cells = iter(Cells(study).claim_all([place[1] for place in places if place]))
    changes = []
    for trial, place, judgement in zip(page, places, judge_stored(study, page), strict=True):
        columns = _judged(study, trial, judgement, is_inside=place is not None)
        columns["point"] = pack_floats(place[0] if place else [])
        columns |= {"cell": next(cells) if place else None, "outside": None if place else True}
        columns |= {"tag": FOREIGN if trial.state == "running" else trial.tag, "repeats": None}
        if any(getattr(trial, name) != value for name, value in columns.items()):
            changes.append(columns | {"trial": trial.id})
    trials.change(study.db, changes)
    row.judged = stop if stop < study.trial_count else None
    if not study.is_rebuilding:
        confirmation.update_estimate(study)


def _judged(study: Study, trial: TrialRow, judgement: Judgement, *, is_inside: bool) -> Columns:
    if trial.state == "running":
        return {name: getattr(trial, name) for name in _JUDGED} | {"improved": None}
    columns = columns_of(judgement)
    if judgement.metrics != (trial.metrics or {}):  # A metric has become an output.
        store_long_series(study, {trial.number: judgement})
    tally.count(study, trial.state, -1)
    tally.count(study, columns["state"])
    is_own = bool(trial.lease_seconds and not trial.lost)
    is_best = is_inside and tally.rank(study, trial.id, trial.number, judgement, is_own=is_own)
    return columns | {"improved": is_best or None}
