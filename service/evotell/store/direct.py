"""Runs the statements of every ask and tell straight on the driver.

SQLAlchemy writes the SQL of each once. Its work on every execution would cost several times what
SQLite's does. The only type that is converted here is JSON, so SQLite gives 1 for true.
"""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from operator import itemgetter
from typing import Any, cast

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    Delete,
    Dialect,
    Insert,
    Select,
    Table,
    Update,
    any_,
    bindparam,
)
from sqlalchemy.sql import operators, visitors

from evotell.store.tables import Json

Values = dict[str, Any]
Arrange = Callable[[Values], Any]
Query = Select[*tuple[Any, ...]]

_MANY = 30  # values; for fewer, a prepared statement is quick enough
# A plan for an array that was prepared while the table was small would go on reading all of it.
_UNPREPARED: dict[str, Any] = {"prepare": False}


def are_many(db: Connection, count: int) -> bool:
    """Whether so many values are best sent as an array, which only PostgreSQL has."""
    return count >= _MANY and db.dialect.name == "postgresql"


def execute(db: Connection, statement: Insert | Update | Delete, rows: list[Values]) -> int:
    """Run it for each row of values, all with the same keys, and count the rows that change."""
    sql, arrange, json_keys = _prepare_change(statement, db.dialect, tuple(rows[0]))
    rows = [row.copy() for row in rows] if json_keys else rows
    for row, key in product(rows, json_keys):
        if row[key] is not None:
            row[key] = Json.encode(row[key])
    cursor = db.connection.cursor()
    if len(rows) == 1:
        cursor.execute(sql, arrange(rows[0]))
    else:
        cursor.executemany(sql, list(map(arrange, rows)))
    return cursor.rowcount


def update_at_once(db: Connection, table: Table, key: str, rows: list[Values]) -> None:
    """One statement with arrays, for rows that `are_many`.

    All rows have the same keys. `key` is the one that holds the id, and the others are columns.
    """
    columns = {name: table.c["id" if name == key else name] for name in rows[0]}
    quoted = db.dialect.identifier_preparer.quote
    arrays = ", ".join(f"%b::{c.type.compile(db.dialect)}[]" for c in columns.values())
    names = [quoted(column.name) for column in columns.values()]
    settings = ", ".join(f"{name} = given.{name}" for name in names if name != "id")
    sql = (
        f"UPDATE {table.name} SET {settings} FROM unnest({arrays}) AS given ({', '.join(names)}) "
        f"WHERE {table.name}.id = given.id"
    )
    values = [_array(column, [row[name] for row in rows]) for name, column in columns.items()]
    db.connection.cursor().execute(sql, values, **_UNPREPARED)


def fetch(db: Connection, query: Query, **values: Any) -> list[Any]:
    """The rows, as named tuples. A list among the values, which is for an IN, must not be empty."""
    sizes = tuple((key, len(v) if isinstance(v, list) else 0) for key, v in values.items())
    options = {}
    if are_many(db, max(size for _, size in sizes)):
        query, sizes, options = _with_arrays(query), tuple((key, 0) for key in values), _UNPREPARED
    prepared = _prepare_query(query, db.dialect, sizes)
    for key, names in prepared.expansions.items():
        values.update(zip(names, values.pop(key), strict=True))
    cursor = db.connection.cursor()
    cursor.execute(prepared.sql, prepared.arrange(values), **options)
    rows = list(map(list, cursor.fetchall()))
    for index in prepared.json_columns:
        for row in rows:
            row[index] = row[index] and Json.decode(row[index])
    return list(map(prepared.make_row, rows))


@dataclass(frozen=True)
class _PreparedQuery:
    sql: str
    arrange: Arrange
    expansions: dict[str, list[str]]  # the names that the items of each list get
    json_columns: list[int]
    make_row: Callable[[list[Any]], Any]


@lru_cache(maxsize=256)
def _prepare_change(
    statement: Insert | Update | Delete, dialect: Dialect, keys: tuple[str, ...]
) -> tuple[str, Arrange, list[str]]:
    compiled: Any = statement.compile(dialect=dialect, column_keys=list(keys))
    json_keys = [c.name for c in statement.table.c if c.name in keys and isinstance(c.type, Json)]
    return str(compiled), _arranger(compiled.positiontup), json_keys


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
        state.statement,
        _arranger(state.positiontup),
        state.parameter_expansion,
        json_columns,
        row_type._make,
    )


@lru_cache(maxsize=256)
def _with_arrays(query: Query) -> Query:
    """Each IN becomes ANY, whose SQL is the same for a list of any length."""

    def replace(element: Any, **_: Any) -> Any:
        if getattr(element, "operator", None) is not operators.in_op:
            return None
        column, values = element.left, element.right
        return column == any_(bindparam(values.key, type_=ARRAY(column.type)))

    return cast(Query, visitors.replacement_traverse(query, {}, replace))


def _array(column: ColumnElement[Any], values: list[Any]) -> list[Any]:
    """The driver refuses a list of mixed types, such as ints and floats."""
    convert = Json.encode if isinstance(column.type, Json) else column.type.python_type
    return [None if value is None else convert(value) for value in values]


def _arranger(order: list[str] | None) -> Arrange:
    """SQLite's driver takes values by position, and PostgreSQL's by name."""
    if order and len(order) > 1:
        return itemgetter(*order)
    return lambda values: [values[key] for key in order] if order else values
