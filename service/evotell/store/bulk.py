"""Hands many rows straight to the driver: SQLAlchemy's work on each costs as much as SQLite's."""

from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Dialect, Insert, Update

from evotell.store.tables import Json


def execute_many(db: Connection, statement: Insert | Update, rows: list[dict[str, Any]]) -> None:
    """All rows have the same two or more keys. The only type converted is JSON."""
    sql, arrange, json_keys = _prepare(statement, db.dialect, tuple(rows[0]))
    for key in json_keys:
        rows = [row if row[key] is None else row | {key: Json.encode(row[key])} for row in rows]
    db.exec_driver_sql(sql, list(map(arrange, rows)) if arrange else rows)


@lru_cache(maxsize=256)
def _prepare(
    statement: Insert | Update, dialect: Dialect, keys: tuple[str, ...]
) -> tuple[str, Callable[[dict[str, Any]], Any] | None, list[str]]:
    compiled = statement.compile(dialect=dialect, column_keys=list(keys))
    order = getattr(compiled, "positiontup", None)  # for a driver that takes values by position
    json_keys = [c.name for c in statement.table.c if c.name in keys and isinstance(c.type, Json)]
    return str(compiled), itemgetter(*order) if order else None, json_keys
