"""Queries on the `studies` table."""

from dataclasses import dataclass, fields
from typing import Any

from sqlalchemy import Connection, Select, bindparam, delete, exists, insert, select, update
from sqlalchemy.exc import IntegrityError

from evotell.store.database import Now
from evotell.store.tables import studies, trials


@dataclass
class StudyRow:
    """All of a study that changes. The counters let a call decide without scanning anything."""

    id: int
    name: str
    created_at: float
    budget: int
    target: float | None
    paused: str | None  # the reason
    revision: int  # optimizer steps so far
    proposed: int  # points put in `proposals`
    spent: int  # points taken out of it, as trials
    imported: int
    cells: int  # the distinct points so far, if the space is discrete
    complete: int
    failed: int
    failure_streak: int
    told: int  # scores put in `results`
    observed: int  # scores taken out of it, by the optimizer
    best_id: int | None
    best_violation: float | None
    best_value: float | None
    seen_at: float  # when a server last looked after the leases
    last_result_at: float | None
    now: float  # when the row was read; not stored


_COLUMNS = [field.name for field in fields(StudyRow) if field.name != "now"]
_CHANGING = [name for name in _COLUMNS if name not in ("id", "name", "created_at")]

_ALL: Select[*tuple[Any, ...]] = select(*(studies.c[name] for name in _COLUMNS), Now())
_FIND = _ALL.where(studies.c.name == bindparam("name"))
_LOCK = _FIND.with_for_update()
_SAVE = update(studies).where(studies.c.id == bindparam("study"))


def add(db: Connection, name: str, budget: int, target: float | None, spec: dict[str, Any]) -> bool:
    """Store a new study, unless the name is taken."""
    zeros = {c.name: 0 for c in studies.c if not c.nullable and not c.primary_key}
    given = {"name": name, "budget": budget, "target": target, "spec": spec, "created_at": Now()}
    try:
        with db.begin_nested():
            db.execute(insert(studies).values(zeros | given))
    except IntegrityError:
        return False
    return True


def find(db: Connection, name: str, *, lock: bool = False) -> StudyRow | None:
    row = db.execute(_LOCK if lock else _FIND, {"name": name}).first()
    return StudyRow(*row) if row else None


def find_all(db: Connection) -> list[StudyRow]:
    return [StudyRow(*row) for row in db.execute(_ALL.order_by(studies.c.id))]


def lock_overdue(db: Connection, seconds: float) -> list[StudyRow]:
    """The studies with leases that nobody has looked after for so long, and nobody has locked."""
    leased = exists().where(
        trials.c.study_id == studies.c.id, trials.c.lease_expires_at >= studies.c.seen_at
    )
    query = _ALL.where(studies.c.seen_at <= Now() - seconds, leased)
    return [StudyRow(*row) for row in db.execute(query.with_for_update(skip_locked=True))]


def spec(db: Connection, study: int) -> dict[str, Any]:
    document: dict[str, Any] = db.execute(
        select(studies.c.spec).where(studies.c.id == study)
    ).scalar_one()
    return document


def deck(db: Connection, study: int) -> dict[str, Any] | None:
    return db.execute(select(studies.c.deck).where(studies.c.id == study)).scalar()


def set_deck(db: Connection, study: int, document: dict[str, Any]) -> None:
    db.execute(_SAVE, {"study": study, "deck": document})


def save(db: Connection, row: StudyRow) -> None:
    db.execute(_SAVE, {"study": row.id} | {name: getattr(row, name) for name in _CHANGING})


def remove(db: Connection, study: int) -> None:
    db.execute(delete(studies).where(studies.c.id == study))
