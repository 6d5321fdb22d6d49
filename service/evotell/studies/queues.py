"""What passes between a study's trials and its optimizer, and how it is laid out in the queues.

A proposal is (tag, probe, *point).
A result is (number, tag, violation, value, *constraints, *point).
"""

from typing import Any

import numpy as np

from evotell.optimizers.base import Batch, Results
from evotell.optimizers.scores import FAILED
from evotell.store import queues as stored
from evotell.store.encoding import unpack_floats
from evotell.studies.study import Study


def push_proposals(study: Study, batch: Batch) -> None:
    items = np.column_stack([batch.tags, batch.probes, batch.points])
    stored.proposals.push(study.db, study.row.id, study.row.proposed, items)
    study.row.proposed += len(items)


def take_proposals(study: Study, count: int) -> Batch:
    """The caller counts them as spent."""
    row = study.row
    items = stored.proposals.take(
        study.db, row.id, row.spent, row.spent + count, 2 + study.plan.dimension
    )
    return Batch(items[:, 0].astype(np.intp), items[:, 2:], items[:, 1] == 1)


def push_results(study: Study, finished: list[dict[str, Any]]) -> None:
    """From the columns of trials."""
    if not finished:
        return
    sign, names = study.plan.sign, study.plan.spec.constraints
    heads = []
    for trial in finished:
        score = FAILED if trial["value"] is None else (trial["violation"], sign * trial["value"])
        amounts = [(trial["constraints"] or {}).get(name, 0) for name in names]
        heads.append((trial["number"], trial["tag"], *score, *amounts))
    points = unpack_floats([trial["point"] for trial in finished], study.plan.dimension)
    stored.results.push(study.db, study.row.id, study.row.told, np.hstack([heads, points]))
    study.row.told += len(finished)


def read_results(study: Study) -> Results:
    """Those that the optimizer has yet to observe, if it may now."""
    row, plan = study.row, study.plan
    point = 4 + len(plan.spec.constraints)
    stop = row.told if study.may_step else row.observed
    items = stored.results.read(study.db, row.id, row.observed, stop, point + plan.dimension)
    if plan.lockstep:  # The order of arrival must not matter.
        items = items[np.argsort(items[:, 0], kind="stable")]
    columns = (items[:, point:], items[:, 2:4], items[:, 4:point])
    return Results(items[:, 1].astype(np.intp), *map(np.ascontiguousarray, columns))


def drop_results(study: Study, count: int) -> None:
    row = study.row
    stored.results.drop(study.db, row.id, row.observed, row.observed + count)
    row.observed += count
