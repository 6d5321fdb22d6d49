"""What stands between two rows, and whether a table goes on after it."""

from collections import deque

from evotell_client.sheets.cells import (
    BLANKS,
    COMMENT,
    PAGE,
    RULE,
    Kind,
    Line,
    count_values,
    kind_of,
)
from evotell_client.sheets.rows import Row, Table
from evotell_client.sheets.titles import readings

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
        self.has_other_table = False

    def add(self, line: Line, *, has_title: bool) -> None:
        self.has_page |= "\f" in line.text or bool(PAGE.search(line.text))
        is_rule = bool(RULE.fullmatch(line.text))
        if is_rule or not line.plain.strip(" ,;"):
            self.has_space, self.has_rule = True, self.has_rule or is_rule
            return
        self.lines.append(line)
        if not COMMENT.match(line.text):
            self.text.append(line)
        if has_title:
            self.named.append(line)

    def repeats_titles(self, table: Table) -> bool:
        return any(map(table.has_titles_in, self.lines))

    def has_other_titles(self, table: Table, row: Line, *, rises: bool) -> bool:
        """Whether a line that has the form of the table's rows surely belongs to another table."""
        ours = set(table.names) - {""}
        delimiter = table.titles.delimiter if table.titles else table.delimiter
        is_set_off = self.has_rule if delimiter == BLANKS else self.has_space and table.width > 1
        for line in self.text:
            if table.repeats(line) or PAGE.search(line.text):
                continue
            for titles in readings(line, row.text, [delimiter]):
                shared = len(ours & set(titles.names)) - (line in self.named)
                is_text = titles.may_be_caption or Kind.PHRASE in map(kind_of, titles.names)
                is_likely = is_set_off and not (rises or self.has_page or is_text)
                if (shared > 0 or titles.is_listed or is_likely) and not count_values(titles.names):
                    return True
        return False

    def is_page_break(self, last: Row, row: Row, *, rises: bool) -> bool:
        """It is if only the titles are repeated, or else by two of these three signs.

        It speaks of a page; it has no text that is not above the table too; and the first column,
        which has risen so far, goes on rising.
        """
        table = last.table
        titles_at = table.titles.line.number if table.titles else table.first.number
        head = {line.plain for line in table.heading if line.number >= titles_at}
        if all(line.plain in head or _has_titles(line, table) for line in self.text):
            return True
        is_known = all(table.repeats(line) or PAGE.search(line.text) for line in self.text)
        signs = self.has_page + is_known + rises
        return signs > 1 and not restarts(last, row)


def restarts(last: Row, row: Row) -> bool:
    return row.cells[0] == last.table.cells[0] != last.cells[0]


def _has_titles(line: Line, table: Table) -> bool:
    """A table that is asked for by number may have several lines of titles."""
    is_by_number = not (table.titles and table.titles.was_asked_for)
    is_wide = len(line.text.split(table.delimiter.strip(" ") or None)) == table.width
    return is_by_number and is_wide and table.repeats(line)
