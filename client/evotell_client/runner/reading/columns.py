"""One column of a table that a simulator has written."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from evotell_client.protocol.fields import quote
from evotell_client.runner.options import Read
from evotell_client.runner.reading.matches import OutputError, Reading
from evotell_client.runner.reading.text import lines
from evotell_client.sheets import bulk
from evotell_client.sheets.cells import GAPS, NAMES
from evotell_client.sheets.keys import Column
from evotell_client.sheets.numerals import NOT_A_NUMBER
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, Span, ending_at
from evotell_client.sheets.selection import Selection


def cells(path: Path, column: Column, read: Read, span: Span) -> Iterator[Reading]:
    """Numbers are given with a decimal point. Each row that is taken is added to `span`."""
    reader = TableReader(partial(lines, path), column, read, is_typed=False)
    rows = reader.rows(joins_repeats=read.take == "last")
    rows = _taken(Selection(reader, read).picked(rows) if read.where else rows, span)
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


def curve(path: Path, column: Column, read: Read, span: Span) -> tuple[dict[str, Any], str]:
    """The column with its places, and its first line. It may have millions of rows."""
    reader = TableReader(partial(lines, path), column, read, is_typed=False)
    selection, texts, values = Selection(reader, read), list[str](), list[float]()
    reader.in_bulk = not read.where
    try:
        rows = _taken(selection.picked(reader.rows()), span)
        for row in chain([first := next(rows)], rows):
            if row.skipped:
                cut = partial(bulk.column, row.skipped, row.table.delimiter)
                parts = [cut(selection.column(row.table, name)) for name in read.at or ()]
                texts += map(" ".join, zip(*parts, strict=True))
                values += map(float, cut(row.table.place))
            texts.append(selection.text(row))
            values.append(_number_or_nan(reader, row))
        return {"at": selection.places(texts, first), "values": values}, first.line.text
    except ValueError as error:
        raise OutputError(str(error)) from None


def _number_or_nan(reader: TableReader, row: Row) -> float:
    if (number := reader.number(row)) is not None:
        return number
    if row.cell.casefold() in GAPS or NOT_A_NUMBER.fullmatch(row.cell):
        return math.nan
    raise ValueError(f"expected a number, got {quote(row.cell)}{_advice(row)}")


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
