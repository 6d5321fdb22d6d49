"""Whether a table begins at a line, given the text above it."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import BLANKS, NAMES, Kind, Line, is_number, is_unit
from evotell_client.sheets.keys import TableKeys
from evotell_client.sheets.pages import Break
from evotell_client.sheets.rows import Table
from evotell_client.sheets.titles import Titles, holds_units, readings

_PROSE = re.compile(r"[:=](?:\s|$)|\.{3}")
_TOUCHING = re.compile(r"\.\d+-\d*\.\d|\d\*{3}|\*{3}-?\d")
_WITH_DECIMAL_COMMA = re.compile(r"[-+\d.]+,[-+\deE]+")


def by_title(title: str, line: Line, since: Break, marks: str, *, is_typed: bool) -> Table | None:
    """The titles are the last line that has this one, fits the row, and is no caption or unit."""
    found: list[Titles] = []
    for text in since.named:
        ways = readings(text, line.text, marks, may_be_short=is_typed)
        found += islice((way for way in ways if way.place(title) is not None), 1)
    below = {(one.line.number + 1, one.delimiter) for one in found}
    second = [one for one in found if (one.line.number, one.delimiter) in below]
    found = [one for one in found if not (one in second and holds_units(one.line, one, line))]
    found = [one for one in found if not one.may_be_caption] or found
    found = [one for one in found if title in one.names] or found
    if not found:
        return None
    titles = ([one for one in found if not one.is_comment] or found)[-1]
    place = titles.place(title) or 0
    if not _may_be_first_row(line, titles.delimiter, place):
        return None
    rivals = found if titles.reads_as_sentence else found[-1:]
    if rival := next((one for one in rivals if one.place(title) != place), None):
        raise ValueError(
            f"the titles may be in line {titles.line.number} or {rival.line.number}; give "
            "the number of the column"
        )
    return Table(line, titles.delimiter, place, titles, since.lines)


def check_heading(titles: Titles, row: Line, above: Iterable[Line]) -> None:
    """A line between the titles and the first row may be the true titles, or a damaged row."""
    for line in above:
        if line.number > titles.line.number and not _may_be_skipped(line, titles, row):
            raise ValueError(
                f"line {line.number} stands between the titles and the rows, and may be either: "
                f"{line.quoted}; if it is neither, add after = {line.number}"
            )


def _may_be_skipped(line: Line, titles: Titles, row: Line) -> bool:
    cells, below = line.cells(titles.delimiter), row.cells(titles.delimiter)
    if holds_units(line, titles, row) or set(cells.kinds) == {Kind.GAP}:
        return True
    if line.is_comment:
        return not (titles.may_be_caption and any(readings(line, row.text, titles.delimiter)))
    is_unlike_row = not cells.values and cells.label is not below.label and below.values > 1
    return titles.delimiter != BLANKS and is_unlike_row and all(titles.names[1 : below.filled])


def by_number(column: int, line: Line, above: Sequence[Line], keys: TableKeys) -> Table | None:
    """A row has a number in that column, or stands under titles, or has other numbers."""
    delimiter, place = keys.delimiter or _delimiter(line, column, above, keys.decimal), column - 1
    cells = line.cells(delimiter)
    if len(cells) < column or not _may_be_first_row(line, delimiter, place):
        return None
    marks = delimiter + BLANKS if delimiter == "\t" else delimiter  # ngspice's titles have no tabs.
    ways = (titles for text in reversed(above) for titles in readings(text, line.text, marks))
    titles, kind = next((way for way in ways if way.are_plain), None), cells.kinds[place]
    is_wordy = delimiter == BLANKS and kind in NAMES and 2 * cells.values <= len(cells)
    is_data = titles or ((cells.values or cells.label is Kind.CODE) and not is_wordy)
    if not (is_number(cells[place]) or (is_data and kind is not Kind.VALUE)):
        return None
    table = Table(line, delimiter, place, titles, above)
    if above and not keys.after:
        _check_line_above(table, above[-1])
    is_titled = titles and cells.is_mostly_values and cells.label is not Kind.PHRASE
    is_numbered = cells.label is Kind.VALUE and not is_wordy
    table.may_be_caption = not (is_titled or is_numbered or _TOUCHING.search(line.text))
    table.may_be_log = delimiter == BLANKS and not (titles or cells.is_mostly_values)
    return table


def _check_line_above(table: Table, line: Line) -> None:
    """It may be the true first row, with fields that touch or with a word for a number."""
    cells, first = line.cells(table.delimiter), table.cells
    begins_alike = cells.label is first.label and first.is_mostly_values
    is_alike = cells.values and len(cells) == len(first) and (table.titles or begins_alike)
    is_row = is_alike or (table.titles and cells.is_mostly_values) or _TOUCHING.search(line.text)
    if is_row and line.number == table.first.number - 1 and not line.is_comment:
        raise ValueError(
            f"line {line.number} may be a row that cannot be read: {line.quoted}; "
            f"if it is no row, add after = {line.number}"
        )


def _may_be_first_row(line: Line, delimiter: str, place: int) -> bool:
    """It has a number in its place, or else it begins with one, or has a gap and no units."""
    cells = line.cells(delimiter)
    if delimiter == BLANKS and _PROSE.search(line.text) and not cells.is_mostly_values:
        return False
    if Kind.VALUE in (cells.label, cells.kind_at(place)):
        return True
    is_units = any(map(is_unit, cells[1:])) or (is_unit(cells[0]) and cells[0].islower())
    has_label = cells.label in (Kind.CODE, Kind.WORD) or len(cells) == 1
    return cells.kind_at(place) is Kind.GAP and (cells.values > 0 or (has_label and not is_units))


def _delimiter(line: Line, column: int, above: Sequence[Line], decimal: str | None) -> str:
    """The one that gives the most numbers. In `0,5 1,5` the commas are decimal marks."""
    text, words = line.plain, line.cells(BLANKS)
    marks = [x for x in ";\t|," if x in line.text.strip() and (x != decimal or '"' in text)]
    best = max(marks, key=lambda mark: line.cells(mark).values, default=BLANKS)
    has_numerals = all(_WITH_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)
    is_in_doubt = best == "|" and not text.startswith("|")
    if best == "," and has_numerals and len(words) > 1:
        if words.values > 1 or (above and "," not in above[-1].text):
            return BLANKS
        is_in_doubt = not above
    picks = {words.at(column - 1), line.cells(best).at(column - 1)}
    if is_in_doubt and sum(map(is_number, picks)) > 1:
        raise ValueError(
            f"line {line.number} may be parted by spaces or by {quote(best)}: {line.quoted}; "
            f'add delimiter = " " or {quote(best)}'
        )
    return best
