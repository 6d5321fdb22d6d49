"""A table that has been found, and whether a line is one of its rows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import BLANKS, NAMES, Cells, Kind, Line
from evotell_client.sheets.titles import Titles

_NAME_AND_VALUE = [{name, Kind.VALUE} for name in NAMES]


class Table:
    """`place` is that of the wanted column, and `above` is the text above the first row."""

    def __init__(
        self, first: Line, delimiter: str, place: int, titles: Titles | None, above: Iterable[Line]
    ) -> None:
        self.first, self.delimiter, self.place, self.titles = first, delimiter, place, titles
        self.above = list(above)
        self.heading = {line.plain: line.number for line in self.above}
        self.names = titles.names if titles else []
        self.cells = first.cells(delimiter)  # of the first row
        is_counted = titles and titles.delimiter == delimiter != BLANKS
        self.width = max(len(self.names if is_counted else self.cells), place + 1)
        self.may_be_caption = False  # Its only row so far may be text, such as `Run 3`.
        self.may_be_log = False  # Its rows may be lines of a log, such as `Reading mesh 2`.


class Row(NamedTuple):
    table: Table
    line: Line
    cells: Cells
    is_apart: bool = False  # A blank line or a rule, and nothing else, stands above it.
    skipped: Sequence[Line] = ()  # the rows of plain numbers just above it, if read in bulk

    @property
    def cell(self) -> str:
        return self.cells.at(self.table.place)

    @property
    def label(self) -> Kind:
        return self.cells.label


@dataclass
class Span:
    """Which lines of a file were read, so that a person can check it."""

    rows: int = 0
    first: int = 0
    last: int = 0
    column: str = ""

    def add(self, row: Row) -> None:
        if not self.rows:
            titles, place = row.table.titles, row.table.place
            self.first, self.column = row.line.number, f"column {place + 1}"
            if titles and any(titles.names[place : place + 1]):
                self.column += f", under {titles.names[place]} in line {titles.line.number}"
        self.rows, self.last = self.rows + 1 + len(row.skipped), row.line.number

    def __str__(self) -> str:
        if self.rows == 1:
            return f"line {self.first}, {self.column}"
        return f"{self.rows:,} rows in lines {self.first} to {self.last}, {self.column}"


def is_like(row: Row, last: Row, *, may_be_short: bool) -> bool:
    """Whether a line has the form of the row before it, and is not just text."""
    table, cells = last.table, row.cells
    if cells.kinds == last.cells.kinds and cells.values and len(cells) == table.width:
        return True  # This is the quick way for nearly all rows.
    if table.delimiter == BLANKS:
        fits = _fits_between_blanks(row, last)
    else:
        is_short = any((table.names or table.cells)[len(cells) :])
        fits = cells.filled <= table.width and (may_be_short or not is_short)
    if not fits or cells.values or row.label is Kind.GAP:
        return fits
    # It has no number at all, so it is a row only if it begins like one.
    if "\f" in row.line.text or (table.may_be_caption and row.label in NAMES):
        return False
    if len(cells) == 1:
        is_code = row.label is last.label is Kind.CODE and " " not in cells[0]
        return row.label is not Kind.PHRASE if table.width == 1 else is_code
    is_name = row.label is Kind.CODE or (row.label is Kind.WORD and last.label is not Kind.VALUE)
    return row.label is last.label or (is_name and cells.kind_at(table.place) is Kind.GAP)


def _fits_between_blanks(row: Row, last: Row) -> bool:
    """It has as many cells, but for a remark, and at most one word where there was a number."""
    table = last.table
    is_same_core = row.cells.core == table.cells.core > max(table.place, 1)
    is_same_width = len(row.cells) == len(last.cells) == table.width
    pairs = zip(row.cells.kinds, last.cells.kinds, strict=False)
    changes = sum(set(pair) in _NAME_AND_VALUE for pair in pairs)
    return (is_same_core or is_same_width) and (
        changes < 2 or row.label is last.label is Kind.VALUE
    )


def may_be_damaged(row: Row, last: Row) -> bool:
    """Whether a line that lacks the form of the row before it may still be meant as a row."""
    if last.table.may_be_log or (last.table.may_be_caption and last.label is not Kind.CODE):
        return False
    if row.label is last.label and row.label not in NAMES and not row.is_apart:
        return True
    is_footer = last.label is Kind.VALUE and row.label is not Kind.VALUE and row.cells.values < 2
    is_text = Kind.PHRASE in row.cells.kinds[:2] or not row.line.plain.strip("*")
    return row.cells.is_mostly_values and not (is_footer or is_text)


def damaged(line: Line, table: Table) -> ValueError:
    return ValueError(
        f"line {line.number} has {len(line.cells(table.delimiter))} cells, and the table has "
        f"{table.width}: {line.quoted}; if the table ends above it, add {ending_at(line)}"
    )


def ending_at(line: Line) -> str:
    """A word is better than the line's number, as it still holds when the table grows."""
    word = re.search(r"[^\W\d_]{3,}", line.text)
    return f"before = {quote(word[0]) if word else line.number}"
