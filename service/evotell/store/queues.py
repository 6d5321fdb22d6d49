"""The two queues between a study's trials and its optimizer. Positions count from 0."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Table, bindparam, delete, insert, select

from evotell.store import tables


class Queue:
    def __init__(self, table: Table) -> None:
        span = (
            table.c.study_id == bindparam("study"),
            table.c.position >= bindparam("start"),
            table.c.position < bindparam("stop"),
        )
        self._insert = insert(table)
        self._select = select(table).where(*span).order_by(table.c.position)
        self._delete = delete(table).where(*span)

    def push(self, db: Connection, study: int, start: int, items: list[dict[str, Any]]) -> None:
        rows = [item | {"study_id": study, "position": i} for i, item in enumerate(items, start)]
        if rows:
            db.execute(self._insert, rows)

    def read(
        self, db: Connection, study: int, start: int, stop: int
    ) -> Sequence[Row[*tuple[Any, ...]]]:
        return db.execute(self._select, {"study": study, "start": start, "stop": stop}).all()

    def drop(self, db: Connection, study: int, start: int, stop: int) -> None:
        db.execute(self._delete, {"study": study, "start": start, "stop": stop})


proposals = Queue(tables.proposals)
results = Queue(tables.results)
