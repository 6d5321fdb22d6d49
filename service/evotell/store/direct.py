"""Runs the statements of every ask and tell straight on the driver.

SQLAlchemy writes the SQL of each once. Its work on every execution would cost several times what
SQLite's does. The only type that is converted here is JSON, so SQLite gives 1 for true.
"""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Delete, Dialect, Insert, Select, Update

from evotell.store.tables import Json

Values = dict[str, Any]
Query = Select[*tuple[Any, ...]]


def execute(db: Connection, statement: Insert | Update | Delete, rows: list[Values]) -> int:
    """Run it for each row of values, all with the same keys, and count the rows that change."""
    sql, order, json_keys = _prepare_change(statement, db.dialect, tuple(rows[0]))
    for key in json_keys:
        rows = [row if row[key] is None else row | {key: Json.encode(row[key])} for row in rows]
    cursor = db.connection.cursor()
    if len(rows) == 1:
        cursor.execute(sql, _arranged(rows[0], order))
    else:
        cursor.executemany(sql, [_arranged(row, order) for row in rows])
    return cursor.rowcount


def fetch(db: Connection, query: Query, **values: Any) -> list[Any]:
    """The rows, as named tuples. A list among the values, which is for an IN, must not be empty."""
    sizes = tuple((key, len(v) if isinstance(v, list) else 0) for key, v in values.items())
    prepared = _prepare_query(query, db.dialect, sizes)
    for key, names in prepared.expansions.items():
        values.update(zip(names, values.pop(key), strict=True))
    cursor = db.connection.cursor()
    cursor.execute(prepared.sql, _arranged(values, prepared.order))
    rows = list(map(list, cursor.fetchall()))
    for index in prepared.json_columns:
        for row in rows:
            row[index] = Json.decode(row[index])
    return list(map(prepared.make_row, rows))


@dataclass(frozen=True)
class _PreparedQuery:
    sql: str
    order: list[str] | None
    expansions: dict[str, list[str]]  # the names that the items of each list get
    json_columns: list[int]
    make_row: Callable[[list[Any]], Any]


@lru_cache(maxsize=256)
def _prepare_change(
    statement: Insert | Update | Delete, dialect: Dialect, keys: tuple[str, ...]
) -> tuple[str, list[str] | None, list[str]]:
    compiled: Any = statement.compile(dialect=dialect, column_keys=list(keys))
    json_keys = [c.name for c in statement.table.c if c.name in keys and isinstance(c.type, Json)]
    return str(compiled), compiled.positiontup, json_keys


@lru_cache(maxsize=256)
def _prepare_query(
    query: Query, dialect: Dialect, sizes: tuple[tuple[str, int], ...]
) -> _PreparedQuery:
    samples = {key: [0] * size if size else 0 for key, size in sizes}
    state: Any = query.compile(dialect=dialect).construct_expanded_state(samples)
    columns = list(query.selected_columns)
    json_columns = [index for index, c in enumerate(columns) if isinstance(c.type, Json)]
    row_type = namedtuple("Row", [c.name for c in columns])  # type: ignore[misc]
    return _PreparedQuery(
        state.statement, state.positiontup, state.parameter_expansion, json_columns, row_type._make
    )


def _arranged(values: Values, order: list[str] | None) -> Any:
    """SQLite's driver takes values by position, and PostgreSQL's by name."""
    return [values[key] for key in order] if order else values
