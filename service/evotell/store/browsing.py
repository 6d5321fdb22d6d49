"""Trials sorted and filtered by any column. The database does the work, and sends only a page."""

from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import JSON, ColumnElement, Connection, Double, Text, case, cast, func, select

from evotell.store.tables import trials
from evotell.store.trials import STILL_COUNTING

STATES = {
    "feasible": (trials.c.violation == 0) & STILL_COUNTING & trials.c.level.is_(None),
    "coarse": trials.c.level.is_not(None),
    "front": trials.c.front.is_not(None),
    "infeasible": (trials.c.violation > 0) & STILL_COUNTING & trials.c.level.is_(None),
    "failed": (trials.c.state == "failed") & trials.c.withdrawn.is_(None),
    "running": trials.c.state == "running",
    "withdrawn": trials.c.withdrawn.is_not(None),
    "outside": trials.c.outside.is_not(None),
}


@dataclass(frozen=True)
class Field:
    """A column of the table, or the entry `name` in one of its JSON columns."""

    column: Literal["number", "value", "misfit", "seconds", "worker", "params", "outputs"]
    name: str = ""
    is_text: bool = False
    default: Any = None  # for the trials that are older than a parameter


@dataclass(frozen=True)
class Selection:
    order: Field
    descending: bool
    state: str | None = None
    worker: str | None = None
    ranged: Field = Field("value")
    least: float | None = None
    most: float | None = None


def numbers(db: Connection, study: int, wanted: Selection, skip: int, limit: int) -> list[int]:
    query = select(trials.c.number).where(trials.c.study_id == study)
    if wanted.state:
        query = query.where(STATES[wanted.state])
    if wanted.worker:
        query = query.where(trials.c.worker == wanted.worker)
    if wanted.least is not None:
        query = query.where(_expression(db, wanted.ranged) >= wanted.least)
    if wanted.most is not None:
        query = query.where(_expression(db, wanted.ranged) <= wanted.most)
    key = _expression(db, wanted.order)
    key = key.desc() if wanted.descending else key.asc()
    keys = [key] if wanted.order.column == "number" else [key.nulls_last(), trials.c.number]
    return list(db.execute(query.order_by(*keys).offset(skip).limit(limit)).scalars())


def _expression(db: Connection, field: Field) -> ColumnElement[Any]:
    if field.column == "seconds":
        return trials.c.finished_at - trials.c.started_at
    if not field.name:
        return trials.c[field.column]
    document = trials.c[field.column]
    entry: ColumnElement[Any]
    if db.dialect.name == "sqlite":  # A JSON path could not spell every name.
        items = func.json_each(document).table_valued("key", "atom")
        entry = select(items.c.atom).where(items.c.key == field.name).scalar_subquery()
    else:
        item = cast(document, JSON)[field.name]
        number = case((func.json_typeof(item) == "number", cast(item.as_string(), Double)))
        entry = item.as_string() if field.is_text else number
    if field.default is None:
        return entry
    return func.coalesce(entry, cast(str(field.default), Text if field.is_text else Double))
