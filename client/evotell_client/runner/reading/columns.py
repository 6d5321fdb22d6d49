"""One column of a table that a simulator has written."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from evotell_client.runner.options import Read
from evotell_client.runner.reading.matches import OutputError, Reading
from evotell_client.runner.reading.text import lines
from evotell_client.sheets.cells import GAPS, NAMES, count_values, kind_of
from evotell_client.sheets.keys import Column
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, ending_at
from evotell_client.sheets.span import Span


def cells(path: Path, column: Column, read: Read, span: Span) -> Iterator[Reading]:
    """Numbers are given with a decimal point. Each row that is taken is added to `span`."""
    reader = TableReader(partial(lines, path), column, read)
    try:
        for row in reader.rows(joins_repeats=read.take == "last"):
            span.add(row)
            number = reader.number(row)
            if number is not None:
                yield Reading(repr(number), row.line.text)
            else:
                is_gap = row.cell.casefold() in GAPS - {"nan"}
                yield Reading("" if is_gap else row.cell, row.line.text, advice=_advice(row))
    except ValueError as error:
        raise OutputError(str(error)) from None


def _advice(row: Row) -> str:
    is_text = count_values(row.cells) < 2 and kind_of(row.cell) in NAMES
    cure = f"; if the table ends above it, add {ending_at(row.line)}" if is_text else ""
    return f" in line {row.line.number}{cure}"
