"""What stands between two rows, and whether a table goes on after it."""

from collections import deque
from collections.abc import Iterable, Iterator

from evotell_client.sheets.cells import BLANKS, PAGE, RULE, Kind, Line
from evotell_client.sheets.rows import Row, Table
from evotell_client.sheets.titles import Titles, readings

HEADING_LINES = 30  # that are remembered above a table
TITLE_LINES = 8  # that are tried as its titles


class Break:
    """The lines since the last row."""

    def __init__(self) -> None:
        self.lines = deque[Line](maxlen=HEADING_LINES)  # that are not blank or a rule
        self.text = deque[Line](maxlen=HEADING_LINES)  # that are no comment either
        self.named = deque[Line](maxlen=TITLE_LINES)  # that contain the wanted title
        self.has_space = self.has_rule = self.has_page = False
        self.stray: Line | None = None  # numbers that fit no table

    def add(self, line: Line) -> None:
        self.has_page |= "\f" in line.text or bool(PAGE.search(line.text))
        is_rule = bool(RULE.fullmatch(line.text))
        if is_rule or not line.plain.strip(" ,;"):
            self.has_space, self.has_rule = True, self.has_rule or is_rule
            return
        self.lines.append(line)
        if not line.is_comment:
            self.text.append(line)

    def repeats_titles(self, table: Table) -> bool:
        return any(table.titles and line.plain == table.titles.line.plain for line in self.lines)

    def has_other_titles(self, row: Row, *, rises: bool) -> bool:
        """They share a title with the row's table, are a list, or are set off as a new table's."""
        table = row.table
        delimiter = table.titles.delimiter if table.titles else table.delimiter
        is_set_off = self.has_rule if delimiter == BLANKS else self.has_space and table.width > 1
        for titles in _new_titles(self.text, row, delimiter):
            shared = len(set(table.names) & set(titles.names) - {""}) - (titles.line in self.named)
            is_prose = Kind.PHRASE in titles.line.cells(delimiter).kinds
            is_new = is_set_off and not (rises or self.has_page or is_prose)
            if shared > 0 or titles.is_listed or is_new:
                return True
        return False

    def has_commented_titles(self, row: Row) -> bool:
        comments = (line for line in self.lines if line.is_comment)
        return row.table.width > 1 and any(_new_titles(comments, row, row.table.delimiter))

    def is_page_break(self, row: Row, last: Row, *, rises: bool) -> bool:
        """It is if only the titles and units are repeated, or else by two of these three signs.

        It speaks of a page; it has no text that is not above the table too; and the first column,
        which has risen so far, goes on rising.
        """
        table = row.table
        top = (table.titles.line if table.titles else table.first).number
        if all(table.heading.get(line.plain, 0) >= top for line in self.text):
            return True
        is_known = all(_is_page_text(line, table) for line in self.text)
        return self.has_page + is_known + rises > 1 and not restarts(row, last)


def _is_page_text(line: Line, table: Table) -> bool:
    return line.plain in table.heading or PAGE.search(line.text) is not None


def _new_titles(lines: Iterable[Line], row: Row, delimiter: str) -> Iterator[Titles]:
    for line in lines:
        if not _is_page_text(line, row.table):
            yield from (way for way in readings(line, row.line.text, delimiter) if way.are_plain)


def is_greater(row: Row, last: Row) -> bool:
    """In its first cell. Dates and times are compared as text."""
    ours, theirs = row.cells[0], last.cells[0]
    try:
        return float(ours.replace(",", ".")) > float(theirs.replace(",", "."))
    except ValueError:
        return row.label is last.label is Kind.VALUE and ours > theirs


def restarts(row: Row, last: Row) -> bool:
    return row.cells[0] == row.table.cells[0] != last.cells[0]
