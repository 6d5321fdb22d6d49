"""A table that has been found, and whether a line is one of its rows."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import (
    BLANKS,
    NAMES,
    PAGE,
    Kind,
    Line,
    count_values,
    is_mostly_values,
    is_number,
    kind_of,
    split,
    without_remark,
)
from evotell_client.sheets.keys import Column
from evotell_client.sheets.titles import Titles

_PLAIN_START = re.compile(r"[-+.\w]")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NAME_AND_VALUE = [{name, Kind.VALUE} for name in NAMES]


class Table:
    """`place` is that of the column that it was found by, and `heading` is the text above it."""

    def __init__(
        self,
        first: Line,
        delimiter: str,
        place: int,
        titles: Titles | None,
        heading: Sequence[Line],
    ) -> None:
        self.first, self.delimiter, self.place = first, delimiter, place
        self.titles, self.heading = titles, list(heading)
        cells = split(first.text, delimiter)
        self.names = titles.names if titles else []
        is_counted = titles and titles.delimiter == delimiter != BLANKS
        self.width = max(len(self.names if is_counted else cells), place + 1)
        self.cells = cells + [""] * (self.width - len(cells))  # of the first row
        self.has_remarks = False  # Some rows have more words at their ends than others.
        self.is_resumed = False  # It may be one table with another that only text parts it from.

    def place_of(self, column: Column) -> int:
        """Of any other column, in the cells of each row."""
        if isinstance(column, int):
            place = column - 1 if column <= self.width else None
        else:
            place = self.titles.place(column) if self.titles else None
        if place is None:
            raise ValueError(f"the table at line {self.first.number} has no column {quote(column)}")
        return place

    @cached_property
    def may_be_caption(self) -> bool:
        """Whether its first row may as well be text, such as `Run 3`, if no other follows."""
        if self.titles and self.titles.was_asked_for:
            return False
        is_titled = self.titles is not None and 2 * count_values(self.cells) > self.width
        is_labelled = kind_of(self.cells[0]) is not Kind.VALUE
        return (is_labelled and not is_titled) or kind_of(self.cells[self.place]) in NAMES

    @cached_property
    def may_be_log(self) -> bool:
        """Whether its rows may as well be lines of a log, such as `Reading mesh 2`."""
        is_wordy = self.delimiter == BLANKS and not is_mostly_values(self.cells)
        return is_wordy and not self.titles and kind_of(self.cells[0]) in NAMES

    def repeats(self, line: Line) -> bool:
        """Whether the line stands above the table too."""
        return line.plain in self._heading

    def has_titles_in(self, line: Line) -> bool:
        return self.titles is not None and line.plain == self.titles.line.plain

    @cached_property
    def _heading(self) -> set[str]:
        return {line.plain for line in self.heading}


class Row(NamedTuple):
    table: Table
    line: Line
    cells: list[str]
    is_apart: bool = False  # A blank line or a rule, and nothing else, stands above it.
    is_comment: bool = False

    @property
    def cell(self) -> str:
        """In the column that the table was found by."""
        return self.cells[self.table.place]

    @property
    def may_be_caption(self) -> bool:
        return self.line is self.table.first and self.table.may_be_caption

    def is_below(self, other: "Row") -> bool:
        """In its first cell, which may be a number or an ISO date."""
        ours, theirs = self.cells[0], other.cells[0]
        try:
            return float(ours.replace(",", ".")) < float(theirs.replace(",", "."))
        except ValueError:
            return bool(_ISO_DATE.match(ours) and _ISO_DATE.match(theirs)) and ours < theirs


def plainly_next(last: Row, line: Line) -> Row | None:
    """The quick way for nearly all rows of a long table, which needs none of the other rules."""
    table, cells = last.table, split(line.text, last.table.delimiter)
    if len(cells) != table.width or table.has_remarks or last.may_be_caption:
        return None
    first = kind_of(cells[0])
    begins_alike = first is kind_of(last.cells[0]) and first not in NAMES
    is_plain = begins_alike and _PLAIN_START.match(cells[0]) and is_number(cells[table.place])
    return Row(table, line, cells) if is_plain else None


def next_cells(last: Row, line: Line, *, may_be_short: bool) -> list[str] | None:
    """The line's cells, if it has the form of the row before it."""
    table = last.table
    cells = split(line.text, table.delimiter)
    first, before = kind_of(cells[0]), kind_of(last.cells[0])
    has_values = count_values(cells) > 0
    is_code = first is before is Kind.CODE and " " not in cells[0]
    is_text = (len(cells) == 1 < table.width or "\f" in line.text) and not (has_values or is_code)
    if is_text or table.repeats(line) or PAGE.match(line.plain):
        return None
    if table.delimiter == BLANKS:
        if not _fits_between_blanks(last, cells):
            return None
        table.has_remarks |= len(cells) != table.width
    else:
        least = max((at for at, x in enumerate(table.names or table.cells, 1) if x), default=0)
        if any(cells[table.width :]) or (len(cells) < least and not may_be_short):
            return None
        cells += [""] * (table.width - len(cells))
    if has_values or first is Kind.GAP:
        return cells
    if first in NAMES and last.may_be_caption:
        return None
    if table.width == 1:
        return None if first is Kind.PHRASE else cells
    is_label = first is Kind.CODE or (first is Kind.WORD and before is not Kind.VALUE)
    has_gap = kind_of(cells[table.place]) is Kind.GAP
    return cells if first is before or (is_label and has_gap) else None


def _fits_between_blanks(last: Row, cells: list[str]) -> bool:
    table = last.table
    core = len(without_remark(cells))  # With a core of one cell, too much text would be a row.
    is_alike = core == len(without_remark(table.cells)) > max(table.place, 1)
    if not is_alike and (len(cells) != table.width or table.has_remarks):
        return False
    pairs = zip(cells, last.cells, strict=False)
    changes = sum({kind_of(ours), kind_of(theirs)} in _NAME_AND_VALUE for ours, theirs in pairs)
    return changes < 2 or (is_number(cells[0]) and is_number(last.cells[0]))


def may_be_damaged(last: Row, line: Line, *, is_apart: bool) -> bool:
    """Whether a line that lacks the form of the row before it may still be meant as a row."""
    cells = split(line.text, last.table.delimiter)
    first, before = kind_of(cells[0]), kind_of(last.cells[0])
    is_caption = last.may_be_caption and not (first is before is Kind.CODE)
    is_caption |= last.table.may_be_log
    is_banner = is_apart and not line.plain.strip("*")
    if is_caption or is_banner or PAGE.search(line.text) or last.table.repeats(line):
        return False
    if first is before and first not in NAMES and not is_apart:
        return True
    is_footer = before is Kind.VALUE and first is not Kind.VALUE and count_values(cells) < 2
    return is_mostly_values(cells) and Kind.PHRASE not in map(kind_of, cells[:2]) and not is_footer


def damaged(line: Line, table: Table) -> ValueError:
    count = len(split(line.text, table.delimiter))
    return ValueError(
        f"line {line.number} has {count} cells, and the table has {table.width}: {line.quoted}; "
        f"if the table ends above it, add {ending_at(line)}"
    )


def ending_at(line: Line) -> str:
    """A word is better than the line's number, as it still holds when the table grows."""
    word = re.search(r"[^\W\d_]{3,}", line.text)
    return f"before = {quote(word[0]) if word else line.number}"
