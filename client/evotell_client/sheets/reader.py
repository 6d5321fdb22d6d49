"""The one reader of tables, for what simulators print and for measurements."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby, islice
from operator import attrgetter

from evotell_client.protocol.fields import quote
from evotell_client.sheets.keys import Column, TableKeys
from evotell_client.sheets.numerals import decimal_mark, read_numeral
from evotell_client.sheets.rows import Row, Table
from evotell_client.sheets.scanner import Scanner
from evotell_client.sheets.totals import without_doubt

_NEEDS_MARK = re.compile(r",|^[-+−]?[1-9]\d{0,2}(?:\.\d{3})+$")


class TableReader:
    """Finds the table that has `column`. All that is wrong or in doubt is a ValueError.

    `lines` gives the file's lines afresh, as a few tables need a second pass. A file that
    `is_typed` comes from people and their spreadsheets, and any other from a program.
    """

    def __init__(
        self,
        lines: Callable[[], Iterable[str]],
        column: Column,
        keys: TableKeys,
        *,
        is_typed: bool = False,
    ) -> None:
        self._lines, self._column, self._keys, self._is_typed = lines, column, keys, is_typed
        self._marks: dict[int, str] = {}  # the decimal mark, by the place of the column

    def rows(self, *, joins_repeats: bool = False) -> Iterator[Row]:
        """A doubt is raised where it is met, so the rows hold only once all have been taken.

        With `joins_repeats`, tables that each stand under the same titles count as one.
        """
        which = self._keys.table
        if which == "last":
            which = sum(1 for _ in self._tables())
        count, before = 0, None
        for count, (table, rows) in enumerate(self._tables(), 1):
            if before and which is None and not (joins_repeats and _is_repeat(table, before)):
                raise ValueError(
                    f"tables with the column {quote(self._column)} begin at lines "
                    f'{before.first.number} and {table.first.number}; add after = "text above the '
                    'right one", or table = 1, 2, "last" or "all"'
                )
            if which in (None, "all", count):
                self._check_commas(table)
                yield from (
                    rows if self._keys.labels else without_doubt(rows, is_typed=self._is_typed)
                )
            if which == count:
                return
            before = table
        if isinstance(which, int):
            raise ValueError(f"table is {which}, and the file has {count} with that column")

    def number(self, row: Row, place: int | None = None) -> float | None:
        """In that cell of the row, or else in the column that the table was found by."""
        place = row.table.place if place is None else place
        cell, mark = row.cells[place], self._keys.decimal or self._marks.get(place)
        is_parted_by_commas = row.table.delimiter == "," and '"' not in row.line.text
        if mark is None and not is_parted_by_commas and _NEEDS_MARK.search(cell):
            mark = self._marks[place] = self._mark(row.table, place)
        elif mark is None and "." in cell:
            mark = self._marks[place] = "."
        number = read_numeral(cell, mark or ".")
        if number is None and mark and read_numeral(cell, "," if mark == "." else ".") is not None:
            raise ValueError(
                f"line {row.line.number}: the table's decimal mark is {quote(mark)}, got "
                f"{quote(cell)}; all its numbers must have the mark that the key decimal gives"
            )
        return number

    def _check_commas(self, table: Table) -> None:
        """Lines such as `1,5` may be one column or two, if the first is asked for."""
        keys, is_bare = self._keys, table.delimiter == "," and not table.titles
        if not is_bare or self._column != 1 or keys.delimiter or keys.decimal:
            return
        rows = Scanner(1, keys, is_typed=self._is_typed).rows(self._lines())
        lines = (row.line.text for row in rows if row.table.first == table.first)
        if all(read_numeral(line, ",") is not None for line in lines):
            raise ValueError(
                f"line {table.first.number} may hold one number or two: {table.first.quoted}; "
                'add decimal = "," or delimiter = ","'
            )

    def _mark(self, table: Table, place: int) -> str:
        def cells(*, own: bool) -> Iterator[tuple[str, str]]:
            with suppress(ValueError):  # The first pass raises it, if it reads so far.
                for row in self.rows():
                    for cell in row.cells[place : place + 1] if own else row.cells:
                        yield f"line {row.line.number}", cell

        is_semicolons = self._is_typed and table.delimiter == ";" and table.width > 1
        return decimal_mark(cells(own=True), ";" if is_semicolons else ",", cells(own=False))

    def _tables(self) -> Iterator[tuple[Table, Iterator[Row]]]:
        """What may as well be text counts only in a file that has no other table."""
        for is_strict in (True, False):
            scanner = Scanner(self._column, self._keys, is_typed=self._is_typed)
            has_any = has_text = False
            for table, rows in groupby(scanner.rows(self._lines()), attrgetter("table")):
                head = list(islice(rows, 2))
                if is_strict and not self._keys.after and _may_be_text(table, len(head)):
                    has_text = True
                else:
                    has_any = True
                    yield table, chain(head, rows)  # noqa: B031
            if has_any:
                return
            if not has_text:
                break
        raise scanner.why_none()


def _is_repeat(table: Table, before: Table) -> bool:
    return table.titles != before.titles and table.names == before.names


def _may_be_text(table: Table, rows: int) -> bool:
    return table.may_be_log or (rows == 1 and table.may_be_caption and not table.is_resumed)
