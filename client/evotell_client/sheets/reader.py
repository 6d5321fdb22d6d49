"""The one reader of tables, for what simulators print and for measurements."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby, islice
from operator import attrgetter

from evotell_client.protocol.fields import quote
from evotell_client.sheets.keys import Column, TableKeys
from evotell_client.sheets.numerals import read_numeral, sure_mark, unknown_mark
from evotell_client.sheets.rows import Row, Table
from evotell_client.sheets.scanner import Scanner
from evotell_client.sheets.totals import without_doubt

FIRST_ROWS = 20  # by which a table is judged before it is read


class TableReader:
    """Finds the table that has `column`. All that is wrong or in doubt is a ValueError.

    `lines` gives the file's lines afresh, as a few tables need a second pass. A file that
    `is_typed` comes from people and their spreadsheets, and any other from a program.
    """

    def __init__(
        self, lines: Callable[[], Iterable[str]], column: Column, keys: TableKeys, *, is_typed: bool
    ) -> None:
        self._lines, self._column, self._keys, self._is_typed = lines, column, keys, is_typed
        self.mark: str | None = keys.decimal
        self.in_bulk = False  # whether a row may bring the lines of plain numbers above it

    def rows(self, *, joins_repeats: bool = False) -> Iterator[Row]:
        """A doubt is raised where it is met, so the rows hold only once all have been taken.

        With `joins_repeats`, tables that each stand under the same titles count as one.
        """
        keys = self._keys
        which = sum(1 for _ in self._tables()) if keys.table == "last" else keys.table
        count, before = 0, None
        for count, (table, rows) in enumerate(self._tables(), 1):
            is_repeat = before and table.titles != before.titles and table.names == before.names
            if before and which is None and not (joins_repeats and is_repeat):
                raise ValueError(
                    f"tables with the column {quote(self._column)} begin at lines "
                    f'{before.first.number} and {table.first.number}; add after = "text above the '
                    'right one", or table = 1, 2, "last" or "all"'
                )
            if which in (None, "all", count):
                yield from rows if keys.labels else without_doubt(rows, is_typed=self._is_typed)
            if which == count:
                return
            before = table
        if isinstance(which, int):
            raise ValueError(f"table is {which}, and the file has {count} with that column")

    def number(self, row: Row, text: str | None = None) -> float | None:
        """That in the wanted column, or else in this other text of the row."""
        cell = row.cell if text is None else text
        if not self.mark and read_numeral(cell, ".") != read_numeral(cell, ","):
            is_parted_by_commas = row.table.delimiter == "," and '"' not in row.line.text
            self.mark = "." if is_parted_by_commas else self._find_mark(row, cell)
        number = read_numeral(cell, self.mark or ".")
        if number is None and sure_mark(cell):
            raise ValueError(
                f"line {row.line.number}: the table's decimal mark is {quote(self.mark)}, got "
                f"{quote(cell)}; all its numbers must have the mark that the key decimal gives"
            )
        return number

    def _find_mark(self, asked: Row, cell: str) -> str:
        """That of the column's first number which can be read in one way only.

        If all are like `1,250`, the other columns or else the delimiter must show that the mark
        is a decimal one. Semicolons show nothing if the column has whole numbers too.
        """
        shown, has_whole = None, False
        with suppress(ValueError):  # The first pass raises it, if it reads so far.
            for row in self.rows(joins_repeats=True):
                if mark := sure_mark(row.cell):
                    return mark
                shown = shown or next(filter(None, map(sure_mark, row.cells)), None)
                has_whole |= row.cell.lstrip("-").isdigit()
        usual = "."
        if asked.table.delimiter == ";" and asked.table.width > 1:
            usual = "" if has_whole else "," if self._is_typed else "."
        mark = sure_mark(cell) or shown or usual
        if not sure_mark(cell) and not (mark and mark in cell):
            raise unknown_mark(f"line {asked.line.number}", cell)
        return mark

    def _tables(self) -> Iterator[tuple[Table, Iterator[Row]]]:
        """What may as well be text counts only if the file has no other table, or one like it."""
        for skips_text in (not self._keys.after, False):
            scanner = Scanner(self._column, self._keys, is_typed=self._is_typed)
            scanner.may_skip = lambda: self.in_bulk and self.mark == "."
            forms, has_text = set(), False
            for table, rows in groupby(scanner.rows(self._lines()), attrgetter("table")):
                head = list(islice(rows, FIRST_ROWS))
                form = (table.delimiter, table.width, table.cells.label)
                if skips_text and (table.may_be_log or table.may_be_caption) and form not in forms:
                    has_text = True
                    continue
                forms.add(form)
                self._check_commas(table, head)
                yield table, chain(head, rows)  # noqa: B031
            if forms:
                return
            if not has_text:
                break
        raise scanner.why_none()

    def _check_commas(self, table: Table, head: list[Row]) -> None:
        """Lines such as `1,5` may be one column or two, if the first is asked for."""
        is_bare = table.delimiter == "," and not (table.titles or table.place)
        is_settled = self._keys.delimiter or self._keys.decimal
        numbers = (read_numeral(row.line.text, ",") for row in head)
        if is_bare and not is_settled and None not in numbers:
            raise ValueError(
                f"line {table.first.number} may hold one number or two: {table.first.quoted}; "
                'add decimal = "," or delimiter = ","'
            )
