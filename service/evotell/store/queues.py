"""The two queues between a study's trials and its optimizer.

An item is a row of floats, and its position counts from 0. Items are stored in blocks, so that a
whole generation costs about as much to queue as one point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Row, Table, bindparam, delete, insert, select

from evotell.store import tables
from evotell.store.encoding import pack_floats, unpack_floats

Items = NDArray[np.float64]

_BLOCK_FLOATS = 2048


class Queue:
    def __init__(self, table: Table) -> None:
        ends_within = (
            table.c.study_id == bindparam("study"),
            table.c.stop > bindparam("after"),
            table.c.stop <= bindparam("until"),
        )
        self._insert = insert(table)
        self._select = (
            select(table.c.stop, table.c.block).where(*ends_within).order_by(table.c.stop)
        )
        self._delete = delete(table).where(*ends_within)

    def push(self, db: Connection, study: int, start: int, items: Items) -> None:
        size = _items_per_block(items.shape[1])
        blocks = [
            {
                "study_id": study,
                "stop": start + min(i + size, len(items)),
                "block": pack_floats(items[i : i + size]),
            }
            for i in range(0, len(items), size)
        ]
        if blocks:
            db.execute(self._insert, blocks)

    def read(self, db: Connection, study: int, start: int, stop: int, width: int) -> Items:
        return _items(self._blocks(db, study, start, stop, width), start, stop, width)

    def take(self, db: Connection, study: int, start: int, stop: int, width: int) -> Items:
        blocks = self._blocks(db, study, start, stop, width)
        if blocks[0].stop <= stop:
            self.drop(db, study, start, stop)
        return _items(blocks, start, stop, width)

    def drop(self, db: Connection, study: int, start: int, stop: int) -> None:
        db.execute(self._delete, {"study": study, "after": start, "until": stop})

    def _blocks(
        self, db: Connection, study: int, start: int, stop: int, width: int
    ) -> Sequence[Row[*tuple[Any, ...]]]:
        until = stop - 1 + _items_per_block(width)
        return db.execute(self._select, {"study": study, "after": start, "until": until}).all()


def _items_per_block(width: int) -> int:
    return max(_BLOCK_FLOATS // width, 1)


def _items(blocks: Sequence[Row[*tuple[Any, ...]]], start: int, stop: int, width: int) -> Items:
    items = unpack_floats([row.block for row in blocks], width)
    first = (blocks[-1].stop if blocks else start) - len(items)
    return items[start - first : stop - first]


proposals = Queue(tables.proposals)
results = Queue(tables.results)
