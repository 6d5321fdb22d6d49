"""A study's trials, a page at a time."""

from collections.abc import Mapping, Sequence

import numpy as np

from evotell.store import trials
from evotell.store.trials import TrialRow
from evotell.studies import fronts, views
from evotell.studies.study import Study
from evotell_client.protocol import TrialPage


def matching(
    study: Study, after: int, limit: int, state: str | None, worker: str | None
) -> TrialPage:
    given = {"withdrawn": True} if state == "withdrawn" else {"state": state}
    wanted = {column: v for column, v in {**given, "worker": worker}.items() if v is not None}
    return _with_columns(study, after, limit, wanted)


def front(study: Study, after: int, limit: int) -> TrialPage:
    """With one objective, these are the best trial and any that equal it."""
    row, limit = study.row, min(limit, study.plan.max_batch)
    if study.is_rebuilding or row.best_violation != 0:
        return TrialPage(trials=[], next=None)
    if study.plan.spec.noisy:
        return _with_columns(study, after, limit, {"id": study.best_id})
    if not study.plan.goal.has_front:
        return _with_columns(
            study, after, limit, {"value": row.best_value, "violation": 0, "outside": None}
        )
    numbers = np.sort(fronts.front_of(study).numbers)
    wanted = numbers[numbers > after][: limit + 1].tolist()
    return _page(study, trials.with_numbers(study.db, row.id, wanted), limit)


def _with_columns(study: Study, after: int, limit: int, wanted: Mapping[str, object]) -> TrialPage:
    limit, stop = min(limit, study.plan.max_batch), study.trial_count
    rows = trials.matching(study.db, study.row.id, after + 1, stop, limit + 1, **wanted)
    return _page(study, rows, limit)


def _page(study: Study, rows: Sequence[TrialRow], limit: int) -> TrialPage:
    """A row beyond the limit shows that there is a further page."""
    records = [views.trial_record(study.plan, row) for row in rows[:limit]]
    return TrialPage(trials=records, next=records[-1].number if rows[limit:] and limit else None)
