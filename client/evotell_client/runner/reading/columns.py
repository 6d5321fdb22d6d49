"""One column of a table that a simulator has written."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, repeat
from pathlib import Path

from evotell_client.runner.options import Read
from evotell_client.runner.reading.matches import OutputError, Reading
from evotell_client.runner.reading.text import lines
from evotell_client.sheets.cells import GAPS, NAMES
from evotell_client.sheets.keys import Column
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, Span, ending_at


def cells(path: Path, column: Column, read: Read, span: Span) -> Iterator[Reading]:
    """Numbers are given with a decimal point. Each row that is taken is added to `span`."""
    reader = TableReader(partial(lines, path), column, read, is_typed=False)
    rows = _taken(reader.rows(joins_repeats=read.take == "last"), span)
    try:
        for row in deque(rows, 1) if read.take == "last" else rows:
            number = reader.number(row)
            if number is not None:
                yield Reading(repr(number), row.line.text)
            else:
                is_gap = row.cell.casefold() in GAPS - {"nan"}
                yield Reading("" if is_gap else row.cell, row.line.text, advice=_advice(row))
    except ValueError as error:
        raise OutputError(str(error)) from None


def _taken(rows: Iterator[Row], span: Span) -> Iterator[Row]:
    """Without the rows of empty cells that a spreadsheet leaves at the end."""
    empty, count = None, 0
    for row in rows:
        if span.rows and row.table.width > 1 and not any(row.cells):
            empty, count = row, count + 1
            continue
        for taken in chain(repeat(empty or row, count), [row]):
            span.add(taken)
            yield taken
        count = 0


def _advice(row: Row) -> str:
    is_text = row.cells.values < 2 and row.cells.kind_at(row.table.place) in NAMES
    cure = f"; if the table ends above it, add {ending_at(row.line)}" if is_text else ""
    return f" in line {row.line.number}{cure}"
