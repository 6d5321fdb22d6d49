"""Sorts the lines of a file into text and the rows of tables, in one pass and in bounded memory."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from evotell_client.protocol.fields import quote
from evotell_client.sheets import bulk
from evotell_client.sheets.beginning import by_number, by_title, check_heading
from evotell_client.sheets.cells import BANNER, NAMES, PAGE, RULE, Line, is_number, numbered
from evotell_client.sheets.keys import Column, TableKeys
from evotell_client.sheets.pages import Break, is_greater, restarts
from evotell_client.sheets.rows import Row, Table, damaged, is_like, may_be_damaged
from evotell_client.sheets.table import squeeze

HEADER_LINES = 4  # A data logger has so many lines of titles and units.


class Scanner:
    """In a file that `is_typed` by people, a row may be commented out or lack its last cells."""

    def __init__(self, column: Column, keys: TableKeys, *, is_typed: bool) -> None:
        self._column, self._keys, self._is_typed = column, keys, is_typed
        self._title = squeeze(column) if isinstance(column, str) else None
        self._last: Row | None = None  # of the table that may still go on
        self._since = Break()
        self._is_rising = True  # That table's first column has risen in every row.
        self._wanted: Table | None = None
        self._is_early = keys.after is not None  # The line that `after` names is still to come.
        self._marked_at = 0  # the last line that `after` names
        self._is_marked = False  # No table has begun since that line.
        self._nearest: Line | None = None  # the text above the first numbers
        self.may_skip: Callable[[], bool] = lambda: False  # whether to read in bulk from here on
        self._skipped: list[Line] = []

    def rows(self, texts: Iterable[str]) -> Iterator[Row]:
        """Those of every table that has the column."""
        after, before = self._keys.after, self._keys.before
        has_ended = False
        for line in self._without_plain_rows(numbered(texts)):
            if before and self._wanted and (line.number == before or _has(line, before)):
                has_ended, self._last = True, None
                if self._keys.table is None or isinstance(before, int):
                    return
            elif after and (line.number <= after if isinstance(after, int) else _has(line, after)):
                self._is_early, self._is_marked = False, True
                self._marked_at, self._nearest = line.number, None
                if self._last and self._last.table is not self._wanted:
                    self._last = None
                self._note(line)
            elif row := self._row(line):
                last = self._last if row.line is not row.table.first else None
                self._is_rising = not last or (self._is_rising and is_greater(row, last))
                self._last = row
                if self._since.lines or self._since.has_space:
                    self._since = Break()
                self._is_marked &= row.table.may_be_caption
                if row.table is self._wanted:
                    yield row._replace(skipped=self._skipped) if self._skipped else row
            else:
                self._note(line)
        if self._is_early:
            raise ValueError(f"after: no line has {quote(after)}")
        if isinstance(before, str) and self._wanted and not has_ended:
            raise ValueError(f"before: no line below the table's first has {quote(before)}")

    def why_none(self) -> ValueError:
        column, where = quote(self._column), " after that line" if self._keys.after else ""
        if self._title is None:
            return ValueError(f"no column of numbers has the number {column}{where}")
        if any(map(self._has_title_as_cell, self._since.named)):
            return ValueError("the table has no rows")
        seen = f"; line {line.number} has {line.quoted}" if (line := self._nearest) else ""
        return ValueError(f"no column is titled {column}{where}{seen}")

    def _without_plain_rows(self, lines: Iterator[Line]) -> Iterator[Line]:
        """Of a run of plain rows in the wanted table only the last is given, with `_skipped`."""
        for line in lines:
            yield line
            while (is_plain := self._test_for_plain_rows(line)) is not None:
                run, other = list[Line](), None
                for other in islice(lines, bulk.MOST_LINES):
                    if not is_plain(other.text):
                        break
                    run.append(other)
                if other is None:
                    return
                if run and self._last:
                    self._is_rising &= bulk.is_rising([line, *run], self._last.table.delimiter)
                    self._skipped = run[:-1]
                    yield run[-1]
                    self._skipped = []
                if (line := other) not in run[-1:]:
                    yield line

    def _test_for_plain_rows(self, line: Line) -> Callable[[str], object] | None:
        """There is one if this line was such a row, and no key could name one of the next."""
        last = self._last
        if not (last and last.line is line and last.table is self._wanted and self.may_skip()):
            return None
        table, keys = last.table, self._keys
        is_plain = bulk.plain_row(table.delimiter, table.width).fullmatch
        is_in_doubt = table.may_be_caption or table.may_be_log or any(map(is_plain, table.heading))
        has_marker = keys.before or (keys.after and not re.search(r"[^\W\d]{2}", str(keys.after)))
        return is_plain if is_plain(line.text) and not (is_in_doubt or has_marker) else None

    def _row(self, line: Line) -> Row | None:
        last, since, text = self._last, self._since, line.plain
        if not text or RULE.fullmatch(text) or BANNER.match(text) or PAGE.match(text):
            return None
        if line.is_comment:
            return self._commented(line) if self._is_typed else None
        if last:
            if text in last.table.heading:
                return None
            is_apart = since.has_space and not since.has_page and not since.lines
            row = Row(last.table, line, line.cells(last.table.delimiter), is_apart)
            may_be_other = since.has_space and (since.text or not row.cells.values)
            if is_like(row, last, may_be_short=self._is_typed and not may_be_other):
                return self._continue(row, last)
            if not since.text and not PAGE.search(text) and may_be_damaged(row, last):
                raise damaged(line, last.table)
        return self._begin(line)

    def _commented(self, line: Line) -> Row | None:
        """Under titles that are no comment themselves, a comment may be a row."""
        last, bare = self._last, line.uncommented
        table = last.table if last else self._table_at(bare)
        if not (table and table.titles) or table.titles.is_comment or (last and self._since.text):
            return None
        row = Row(table, line, bare.cells(table.delimiter))
        if not is_number(row.cell) or (last and not is_like(row, last, may_be_short=True)):
            return None
        return row if last else self._open(table)._replace(line=line)

    def _continue(self, row: Row, last: Row) -> Row | None:
        """A line with the form of the table's rows is its next row, unless text parts the two."""
        table, since = row.table, self._since
        rises = bool(since.lines) and self._is_rising and is_greater(row, last)
        # A comment may begin a table, if the last one began so too or may have been captions.
        is_loose = self._title is None and (last.label in NAMES or table.may_be_caption)
        is_loose |= table.titles is not None and table.titles.is_comment
        is_new = bool(since.lines) and is_loose and not rises and since.has_commented_titles(row)
        if since.text or is_new:
            return self._after_text(row, last, rises=rises, is_new=is_new)
        table.may_be_caption = False
        table.may_be_log = table.may_be_log and not row.cells.is_mostly_values
        return row

    def _after_text(self, row: Row, last: Row, *, rises: bool, is_new: bool) -> Row | None:
        """It has no part in the table, is on its next page, or begins another table like it."""
        table, since = row.table, self._since
        if not table.may_be_caption and since.has_other_titles(row, rises=rises):
            self._last = None
            return self._begin(row.line)
        is_titled = since.repeats_titles(table)
        is_likely = not table.may_be_caption and (since.has_page or row.cells.values > 1)
        if not (is_titled or is_likely or row.label is last.label):
            return self._begin(row.line)
        if since.stray:
            raise damaged(since.stray, table)
        table.may_be_caption = False
        begun = self._table_at(row.line) if is_titled else None
        if not is_new and since.is_page_break(row, last, rises=rises):
            return row
        # Even with `after`, the next table is wanted if it may be more of the one that is.
        may_be_more = (rises or since.has_page or not since.has_space) and not restarts(row, last)
        self._is_marked |= may_be_more and table is self._wanted
        rest = Table(row.line, table.delimiter, table.place, table.titles, table.above)
        return self._open(begun or rest)

    def _table_at(self, line: Line) -> Table | None:
        column, keys, since = self._column, self._keys, self._since
        if self._is_early:
            return None
        if isinstance(column, int):
            return by_number(column, line, since.lines, keys)
        table = by_title(column, line, since, keys.delimiters, is_typed=self._is_typed)
        if table and table.titles:
            unmarked = (text for text in since.lines if text.number > self._marked_at)
            check_heading(table.titles, line, unmarked)
        return table

    def _begin(self, line: Line) -> Row | None:
        if table := self._table_at(line):
            return self._open(table)
        self._pass_over(line)
        return None

    def _open(self, table: Table) -> Row:
        if self._is_marked or not self._keys.after:
            self._wanted = table
        return Row(table, table.first, table.cells)

    def _pass_over(self, line: Line) -> None:
        """Numbers that are in no table may be a damaged row. Titles do not reach beyond them."""
        last, since = self._last, self._since
        if self._nearest and not since.named and (since.stray or not last):
            return  # There is nothing more to note, which saves time in a long file.
        ways = map(line.cells, self._keys.delimiters)
        is_numeric = any(2 * cells.values > len(cells) for cells in ways)
        if not is_numeric or self._has_title(line) or PAGE.search(line.text):
            return
        if last and not since.stray and not last.table.may_be_caption:
            row = Row(last.table, line, line.cells(last.table.delimiter))
            rises = self._is_rising and is_greater(row, last) and not since.has_space
            if rises or since.repeats_titles(last.table):
                raise damaged(line, last.table)
            since.stray = line
        for titles in () if last or self._is_early else reversed(since.named):
            is_near = sum(text.number > titles.number for text in since.text) < HEADER_LINES
            if is_near and self._has_title_as_cell(titles):
                raise ValueError(
                    f"the titles in line {titles.number}, {titles.quoted}, do not match the cells "
                    f"in line {line.number}, {line.quoted}; give the number of the column, or add "
                    'after = "text above the right table"'
                )
        self._nearest = self._nearest or (since.lines[-1] if since.lines else line)
        since.named.clear()

    def _has_title(self, line: Line) -> bool:
        return self._title is not None and self._title in squeeze(line.text)

    def _has_title_as_cell(self, line: Line) -> bool:
        ways = map(line.uncommented.cells, self._keys.delimiters)
        return any(squeeze(cell) == self._title for cells in ways for cell in cells)

    def _note(self, line: Line) -> None:
        self._since.add(line)
        if self._has_title(line):
            self._since.named.append(line)


def _has(line: Line, marker: str | int) -> bool:
    return isinstance(marker, str) and " ".join(marker.split()) in line.plain
