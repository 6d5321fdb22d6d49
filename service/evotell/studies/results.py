"""Recording results. The first one for a trial stands, whoever sends it and however late."""

import sys
from typing import Any

from evotell.optimizers.base import FOREIGN
from evotell.store import trials
from evotell.store.encoding import pack_floats
from evotell.store.trials import TrialRow
from evotell.studies import queues
from evotell.studies.errors import InvalidError
from evotell.studies.lattice import Lattice
from evotell.studies.study import Study
from evotell_client.protocol import Receipt, Result, limits
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.trials import Outcome

Columns = dict[str, Any]
Found = tuple[list[float], Params, Result]  # a point, its params, and its result

_MOST_SHOWN = 2500
_MAX_VIOLATION = sys.float_info.max / 2  # The largest float stands for a failure.


def record(study: Study, results: list[Result]) -> list[Receipt]:
    rows = trials.to_finish(study.db, study.row.id, [result.id for result in results])
    fresh: dict[int, Columns] = {}
    receipts = []
    for index, result in enumerate(results):
        try:
            if result.id not in rows:
                raise ValueError(f"id must be a trial of {quote(study.row.name)}, got {result.id}")
            columns = _judge(study, result)
        except ValueError as error:
            raise InvalidError(f"results[{index}]: {error}") from None
        row = rows[result.id]
        outcome: Outcome = "recorded"
        if row.id not in fresh and (row.state == "running" or row.lost):
            fresh[row.id] = columns
        else:
            standing = fresh.get(row.id, row._mapping)
            same = all(standing[key] == columns[key] for key in ("value", "error", "constraints"))
            outcome = "duplicate" if same else "superseded"
        receipts.append(Receipt(id=row.id, outcome=outcome))
    _finish(study, [(rows[id_], columns) for id_, columns in fresh.items()], lost=False)
    return receipts


def add_foreign(study: Study, found: list[Found]) -> None:
    """Make trials of results from elsewhere. The optimizer is shown as many as it could use."""
    best: list[Columns] = []
    for start in range(0, len(found), limits.BATCH):
        added = _add(study, found[start : start + limits.BATCH])
        best += [row for row in added if row["state"] == "complete"]
        best.sort(key=lambda row: (row["violation"], study.plan.sign * row["value"]))
        del best[_MOST_SHOWN:]
    queues.push_results(study, best)


def _add(study: Study, found: list[Found]) -> list[Columns]:
    row, first = study.row, study.trial_count
    common: Columns = {"study_id": row.id, "attempts": 0, "tag": FOREIGN}
    common |= {"started_at": row.now, "finished_at": row.now}
    rows: list[Columns] = [
        common
        | _judge(study, result)
        | {"number": number, "point": pack_floats(point), "params": params}
        for number, (point, params, result) in enumerate(found, first)
    ]
    if study.plan.space.size:
        lattice = Lattice(study)
        rows = [columns | {"cell": lattice.claim(columns["params"])} for columns in rows]
    row.imported += len(rows)
    ids = trials.add(study.db, rows)
    improved = [id_ for id_, columns in zip(ids, rows, strict=True) if _tally(study, id_, columns)]
    trials.change(study.db, [{"trial": id_, "improved": True} for id_ in improved])
    return rows


def fail_as_lost(study: Study, rows: list[TrialRow]) -> None:
    error = "lost: its last lease ran out with no result"
    _finish(
        study, [(row, _judge(study, Result(id=row.id, error=error))) for row in rows], lost=True
    )


def _judge(study: Study, result: Result) -> Columns:
    """A result as the columns of its trial."""
    error = result.failure(study.plan.spec.constraints)
    is_good = error is None
    amounts = result.constraints if is_good else {}
    excess = sum([amount for amount in amounts.values() if amount and amount > 0], 0.0)
    return {
        "state": "complete" if is_good else "failed",
        "value": result.value if is_good else None,
        "violation": min(excess, _MAX_VIOLATION) if is_good else None,
        "constraints": amounts or None,
        "error": error,
        "metrics": result.metrics or None,
    }


def _finish(study: Study, finished: list[tuple[TrialRow, Columns]], *, lost: bool) -> None:
    """Close trials, and queue their scores for the optimizer."""
    closing = {"lost": lost, "lease_expires_at": None, "finished_at": study.row.now}
    scores = []
    for row, columns in finished:
        if row.lost:  # It has been counted as a failure, and shown to the optimizer as one.
            study.row.failed -= 1
        if not row.probe:
            _watch_failures(study, columns["error"])
        columns.update(closing, trial=row.id, improved=_tally(study, row.id, columns) or None)
        tag = FOREIGN if row.lost else row.tag
        scores.append({"number": row.number, "tag": tag, "point": row.point, **columns})
    trials.change(study.db, [columns for _, columns in finished])
    queues.push_results(study, scores)
    if finished and not lost:
        study.row.last_result_at = study.row.now


def _tally(study: Study, trial: int, columns: Columns) -> bool:
    """Count a result, and say whether it is the best so far."""
    row, sign = study.row, study.plan.sign
    if columns["state"] == "failed":
        row.failed += 1
        return False
    row.complete += 1
    # A tie goes to the earlier trial.
    ours = (columns["violation"], sign * columns["value"], trial)
    if row.best_value is not None and ours > (
        row.best_violation,
        sign * row.best_value,
        row.best_id,
    ):
        return False
    row.best_id, row.best_violation, row.best_value = trial, columns["violation"], columns["value"]
    return True


def _watch_failures(study: Study, error: str | None) -> None:
    row = study.row
    row.failure_streak = 0 if error is None else row.failure_streak + 1
    if row.failure_streak >= study.plan.spec.max_consecutive_failures and not row.paused:
        cause = " ".join((error or "").split())
        row.paused = (
            f"{row.failure_streak} trials failed in a row, the last with {quote(cause, 300)}"
        )
