"""Sorts the lines of a file into text and the rows of tables, in one pass and in bounded memory."""

from collections.abc import Iterable, Iterator

from evotell_client.protocol.fields import quote
from evotell_client.sheets import beginning
from evotell_client.sheets.cells import (
    BANNER,
    BLANKS,
    COMMENT,
    NAMES,
    PAGE,
    RULE,
    Line,
    count_values,
    is_number,
    kind_of,
    numbered,
    split,
)
from evotell_client.sheets.keys import Column, TableKeys
from evotell_client.sheets.pages import Break, restarts
from evotell_client.sheets.rows import Row, Table, damaged, may_be_damaged, next_cells, plainly_next
from evotell_client.sheets.table import squeeze
from evotell_client.sheets.titles import readings

CAPTION_LINES = 3  # So many lines such as `Run 3` may stand above the titles.


class Scanner:
    """In a file that `is_typed` by people, a row may be commented out or lack its last cells."""

    def __init__(self, column: Column, keys: TableKeys, *, is_typed: bool) -> None:
        self._column, self._keys, self._is_typed = column, keys, is_typed
        self._title = squeeze(column) if isinstance(column, str) else None
        self._last: Row | None = None  # of the table that may still go on
        self._since: Break | None = None
        self._is_rising = True  # That table's first column has risen in every row.
        self._wanted: Table | None = None
        self._marked_at = 0  # the last line that `after` names
        self._is_marked = False  # No table has begun since that line.
        self._misfit: tuple[Line, Line] | None = None  # the first titles that their row did not fit
        self._nearest: Line | None = None  # the text above the first numbers

    def rows(self, texts: Iterable[str]) -> Iterator[Row]:
        """Those of every table that has the column."""
        after, before = self._keys.after, self._keys.before
        has_ended = False
        for line in numbered(texts):
            if before and self._wanted and (line.number == before or _has(line, before)):
                has_ended, self._last = True, None
                if self._keys.table is None or isinstance(before, int):
                    return
            elif after and (line.number <= after if isinstance(after, int) else _has(line, after)):
                self._marked_at, self._is_marked, self._nearest = line.number, True, None
                if self._last and self._last.table is not self._wanted:
                    self._last = None
                self._note(line)
            elif row := self._row(line):
                self._is_rising = not self._last or (self._is_rising and self._last.is_below(row))
                self._last, self._since = row, None
                self._is_marked = self._is_marked and row.may_be_caption
                if row.table is self._wanted:
                    yield row
            else:
                self._note(line)
        if after and not self._marked_at:
            raise ValueError(f"after: no line has {quote(after)}")
        if isinstance(before, str) and self._wanted and not has_ended:
            raise ValueError(f"before: no line below the table's first has {quote(before)}")

    def why_none(self) -> ValueError:
        column, where = quote(self._column), " after that line" * bool(self._keys.after)
        if self._title is None:
            return ValueError(f"no column of numbers has the number {column}{where}")
        if self._misfit:
            return _mismatch(*self._misfit)
        if self._since and any(map(self._has_title_as_cell, self._since.named)):
            return ValueError("the table has no rows")
        seen = f"; line {line.number} has {line.quoted}" if (line := self._nearest) else ""
        return ValueError(f"no column is titled {column}{where}{seen}")

    def _row(self, line: Line) -> Row | None:
        last = self._last
        if last and not self._since and (row := plainly_next(last, line)):
            return row
        is_gap = self._is_typed and last and last.table.width == 1 and line.plain == "--"
        is_rule = RULE.fullmatch(line.text) and not is_gap
        if is_rule or not line.text.strip() or BANNER.match(line.text):
            return None
        if COMMENT.match(line.text):
            return self._commented(line) if self._is_typed else None
        return self._sort(line, self._since or Break())

    def _commented(self, line: Line) -> Row | None:
        """Under titles that are no comment themselves, a comment may be a row."""
        if self._last and self._since and self._since.text:
            return None
        bare = Line(line.number, COMMENT.sub("", line.text, 1))
        table = self._last.table if self._last else self._begin(bare, self._since or Break())
        if not (table and table.titles) or table.titles.is_comment:
            return None
        cells = next_cells(self._last, bare, may_be_short=True) if self._last else table.cells
        if not (cells and is_number(cells[table.place])):
            return None
        row = Row(table, line, cells) if self._last else self._open(table)
        return row._replace(line=line, is_comment=True)

    def _sort(self, line: Line, since: Break) -> Row | None:
        if last := self._last:
            if cells := next_cells(last, line, may_be_short=self._is_typed):
                is_apart = since.has_space and not since.has_page and not since.lines
                if row := self._continue(last, Row(last.table, line, cells, is_apart), since):
                    return row
            elif not since.text and may_be_damaged(last, line, is_apart=since.has_space):
                raise damaged(line, last.table)
            elif last.table.repeats(line):
                return None
        if begun := self._begin(line, since):
            return self._open(begun)
        self._pass_over(line, since)
        return None

    def _continue(self, last: Row, row: Row, since: Break) -> Row | None:
        """For a line that has the form of the table's rows. None if it has no part in that."""
        table, is_alike = last.table, kind_of(row.cells[0]) is kind_of(last.cells[0])
        if begun := self._after_captions(last, row, since):
            is_in_doubt = is_alike or bool(table.titles and not since.text)
            table.is_resumed = begun.is_resumed = is_in_doubt
            return self._open(begun)
        if not since.text:
            return row
        rises = self._is_rising and last.is_below(row)
        is_beyond = since.has_other_table and not rises
        if is_beyond or since.has_other_titles(table, row.line, rises=rises):
            self._last = None
            return None
        is_likely = is_alike or since.has_page or count_values(row.cells) > 1
        if is_likely or since.repeats_titles(table):
            return self._resume(last, row, since, rises=rises)
        return None

    def _after_captions(self, last: Row, row: Row, since: Break) -> Table | None:
        """The table that begins here under titles, if the rows so far may have been captions."""
        table, label = last.table, kind_of(last.cells[0])
        is_early = last.line.number - table.first.number < CAPTION_LINES and label in NAMES
        if not (since.lines and table.may_be_caption and (is_early or last.may_be_caption)):
            return None
        begun = self._begin(row.line, since)
        if not (begun and begun.titles) or since.repeats_titles(table):
            return None
        # A comment may have as many words as the row has cells by chance.
        is_chance = not since.text and begun.delimiter == table.delimiter == BLANKS
        is_row = (table.titles or label not in NAMES) and kind_of(row.cells[0]) is label
        return None if is_chance and is_row else begun

    def _begin(self, line: Line, since: Break) -> Table | None:
        is_untitled = self._title is not None and not since.named
        if is_untitled or PAGE.match(line.plain) or (self._keys.after and not self._marked_at):
            return None
        if isinstance(self._column, int):
            return beginning.by_number(self._column, line, since.lines, self._keys)
        return beginning.under_title(
            self._column, line, since, self._keys, may_be_short=self._is_typed
        )

    def _open(self, table: Table, *, may_be_more: bool = False) -> Row:
        """With `after`, only the first table is wanted, and what may be more of that one."""
        beginning.check_heading(table, self._marked_at)
        if self._misfit and table.has_titles_in(self._misfit[0]):
            raise _mismatch(*self._misfit)
        if not self._keys.after or self._is_marked or may_be_more:
            self._wanted = table
        self._last = None
        return Row(table, table.first, table.cells)

    def _resume(self, last: Row, row: Row, since: Break, *, rises: bool) -> Row:
        """A row like the table's, after some text, is on its next page or begins another table."""
        table, is_titled = last.table, since.repeats_titles(last.table)
        if since.stray:
            raise damaged(since.stray, table)
        begun = self._begin(row.line, since) if is_titled else None
        if begun:
            beginning.check_heading(begun, self._marked_at)
        if since.is_page_break(last, row, rises=rises):
            return row
        may_be_more = (rises or since.has_page or not since.has_space) and not restarts(last, row)
        table.is_resumed = not is_titled
        begun = begun or Table(row.line, table.delimiter, table.place, table.titles, table.heading)
        return self._open(begun, may_be_more=may_be_more and table is self._wanted)

    def _pass_over(self, line: Line, since: Break) -> None:
        """Numbers that begin no table end the reach of the titles above them."""
        if self._nearest and not since.named and (since.has_other_table or not self._last):
            return
        parts = [split(line.text, mark) for mark in self._keys.delimiters]
        is_numeric = any(2 * count_values(cells) > len(cells) for cells in parts)
        if not is_numeric or self._has_title(line) or PAGE.search(line.text):
            return
        if (last := self._last) and not since.stray and not last.may_be_caption:
            row = Row(last.table, line, split(line.text, last.table.delimiter))
            rises = self._is_rising and last.is_below(row) and not since.has_space
            if rises or since.repeats_titles(last.table):
                raise damaged(line, last.table)
            since.stray = line
        if last and not since.has_other_table:
            ways = (readings(text, line.text, self._keys.delimiters) for text in since.text)
            since.has_other_table = any(map(any, ways))
        if since.has_other_table and not self._is_rising:
            self._last = None
        if self._marked_at or not self._keys.after:
            for titles in filter(self._has_title_as_cell, reversed(since.named)):
                self._misfit = self._misfit or (titles, line)
        self._nearest = self._nearest or (since.lines[-1] if since.lines else line)
        since.named.clear()

    def _has_title(self, line: Line) -> bool:
        return self._title is not None and self._title in squeeze(line.text)

    def _has_title_as_cell(self, line: Line) -> bool:
        text = COMMENT.sub("", line.text, 1)
        cells = (cell for mark in self._keys.delimiters for cell in split(text, mark))
        return any(squeeze(cell) == self._title for cell in cells)

    def _note(self, line: Line) -> None:
        self._since = self._since or Break()
        self._since.add(line, has_title=self._has_title(line))


def _has(line: Line, marker: str | int) -> bool:
    return isinstance(marker, str) and " ".join(marker.split()) in line.plain


def _mismatch(titles: Line, row: Line) -> ValueError:
    return ValueError(
        f"the titles in line {titles.number}, {titles.quoted}, do not match the cells in line "
        f"{row.number}, {row.quoted}; give the number of the column"
    )
