"""Recording results. The first one for a trial stands, whoever sends it and however late."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from evotell.optimizers.base import FOREIGN
from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import confirmation, fronts, queues, repeats, tally
from evotell.studies.cells import Cells
from evotell.studies.errors import InvalidError
from evotell.studies.judgements import (
    Columns,
    columns_of,
    store_long_series,
    stored_outputs,
    without_long_series,
)
from evotell.studies.queues import Observation
from evotell.studies.study import Study
from evotell_client.protocol import Receipt, Result, TellRequest, limits
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.judging import Judgement
from evotell_client.protocol.trials import Outcome

LOST = Judgement(error="lost: its last lease ran out with no result")


@dataclass(frozen=True)
class Imported:
    point: list[float]
    params: Params
    judgement: Judgement


class _Finished(NamedTuple):
    row: TrialRow
    judgement: Judgement
    worker: str | None  # who has told it, if that is known


def record(study: Study, tells: Sequence[TellRequest]) -> list[list[Receipt]]:
    """The receipts for each request. If any request is refused, nothing is recorded."""
    ids = [result.id for tell in tells for result in tell.results]
    rows = trials.to_finish(study.db, study.row.id, ids) if ids else {}
    fresh: dict[int, _Finished] = {}

    def receive(result: Result, judgement: Judgement, worker: str | None) -> Outcome:
        row = rows[result.id]
        if first := fresh.get(row.id):
            is_same = (first.judgement.outputs, first.judgement.error) == (
                judgement.outputs,
                judgement.error,
            )
        elif row.finished_at is None or row.lost:
            fresh[row.id] = _Finished(row, judgement, worker)
            return "recorded"
        else:
            is_same = _is_stored(study, row.id, judgement)
        return "duplicate" if is_same else "superseded"

    receipts = [
        [
            Receipt(
                id=result.id,
                outcome=receive(result, judgement, tell.ask.worker if tell.ask else None),
            )
            for result, judgement in _judged(study, tell, rows)
        ]
        for tell in tells
    ]
    if fresh:
        _finish(study, list(fresh.values()))
        study.row.last_result_at = study.row.now
    return receipts


def _judged(
    study: Study, tell: TellRequest, rows: dict[int, TrialRow]
) -> Iterator[tuple[Result, Judgement]]:
    for index, result in enumerate(tell.results):
        try:
            if result.id not in rows:
                raise ValueError(f"id must be a trial of {quote(study.row.name)}, got {result.id}")
            is_older = rows[result.id].number < study.row.changed_from
            yield result, study.plan.goal.judge(result, is_older=is_older)
        except ValueError as error:
            raise InvalidError(f"results[{index}]: {error}") from None


def fail_as_lost(study: Study, rows: list[TrialRow]) -> None:
    _finish(study, [_Finished(row, LOST, None) for row in rows])


def add_imported(study: Study, found: list[Imported]) -> None:
    """Make trials of results from elsewhere. The optimizer is shown as many as it could use."""
    best = []
    for start in range(0, len(found), limits.BATCH):
        added = _add(study, found[start : start + limits.BATCH])
        best += [seen for seen in added if seen.judgement.error is None]
        best.sort(key=partial(_usefulness, study, set(fronts.front_of(study).numbers.tolist())))
        del best[study.plan.max_remembered :]
    if not study.is_rebuilding:
        queues.push_results(study, best)


def _usefulness(study: Study, front: set[int], seen: Observation) -> tuple[object, ...]:
    """The least is the most useful to an optimizer."""
    if study.plan.spec.noisy:  # The best results are the lucky ones, and would mislead it.
        return (-seen.number,)
    judged = seen.judgement
    return seen.number not in front, judged.violation, study.plan.goal.sign * (judged.value or 0)


def _is_stored(study: Study, trial: int, judgement: Judgement) -> bool:
    row = trials.with_ids(study.db, study.row.id, [trial])[trial]
    same_outputs = stored_outputs(row) == without_long_series(judgement.outputs)
    return bool(same_outputs and (row.value, row.error) == (judgement.value, judgement.error))


def _finish(study: Study, finished: list[_Finished]) -> None:
    """Close trials, and queue their results for the optimizer."""
    changes, observations = [], []
    for row, judgement, worker in finished:
        columns, is_best = columns_of(judgement), False
        if row.withdrawn:  # What was told is kept, and counts for nothing.
            columns |= {"state": "failed", "violation": None}
        else:
            tally.count(study, row.state, -1)  # A lost trial has been counted as a failure.
            tally.count(study, columns["state"])
            if not row.probe:
                tally.watch_failures(study, judgement.error)
        # During a rebuild, a trial that has yet to be placed in the new space is ranked then.
        if not (row.withdrawn or row.outside) and study.has_judged(row.number):
            is_best = tally.rank(study, row.id, row.number, judgement, is_own=judgement is not LOST)
            tag = FOREIGN if row.lost else row.tag  # The optimizer has seen a lost trial fail.
            observations.append(Observation(row.number, tag, row.point, judgement, row.seed))
            observations += repeats.waiting_for(row, judgement)
        # A late result may come from another worker than the one that holds the trial now.
        teller = worker if worker and row.attempts != 1 else row.worker
        columns.update(
            trial=row.id, lost=judgement is LOST, improved=is_best or None, worker=teller
        )
        columns.update(lease_expires_at=None, finished_at=study.row.now)
        changes.append(columns)
    trials.change(study.db, changes)
    store_long_series(study, {row.number: judgement for row, judgement, _ in finished})
    if not study.is_rebuilding:
        queues.push_results(study, observations)
        confirmation.update_estimate(study)


def _add(study: Study, found: list[Imported]) -> list[Observation]:
    row = study.row
    observations = [
        Observation(number, FOREIGN, pack_floats(item.point), item.judgement)
        for number, item in enumerate(found, study.trial_count)
    ]
    all_params = [item.params for item in found]
    cells = [None] * len(found) if study.is_rebuilding else Cells(study).claim_all(all_params)
    rows: list[Columns] = [
        columns_of(seen.judgement)
        | {"study_id": row.id, "number": seen.number, "attempts": 0, "tag": FOREIGN}
        | {"started_at": row.now, "finished_at": row.now}
        | {"point": seen.point, "params": params, "cell": cell}
        for seen, params, cell in zip(observations, all_params, cells, strict=True)
    ]
    row.imported += len(rows)
    ids = trials.add(study.db, rows)
    for columns in rows:
        tally.count(study, columns["state"])
    if not study.is_rebuilding:
        best = tally.rank_imported(study, dict(zip(ids, observations, strict=True)))
        trials.change(study.db, [{"trial": id_, "improved": True} for id_ in best])
    store_long_series(study, {seen.number: seen.judgement for seen in observations})
    return observations
