"""Whether a table begins at a line, given the text above it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import (
    BLANKS,
    COMMENT,
    NAMES,
    Kind,
    Line,
    count_values,
    is_mostly_values,
    is_number,
    is_unit,
    kind_of,
    split,
)
from evotell_client.sheets.keys import TableKeys
from evotell_client.sheets.pages import Break
from evotell_client.sheets.rows import Table
from evotell_client.sheets.titles import Titles, choose, may_stand_below, readings

_PROSE = re.compile(r"[:=](?:\s|$)|\.{3}")
_TOUCHING = re.compile(r"\.\d+-\d*\.\d|\d\*{3}|\*{3}-?\d")
_WITH_DECIMAL_COMMA = re.compile(r"[-+\d.]+,[-+\deE]+")


def under_title(
    title: str, line: Line, since: Break, keys: TableKeys, *, may_be_short: bool
) -> Table | None:
    found = []
    for candidate in since.named:
        ways = readings(candidate, line.text, keys.delimiters)
        if may_be_short:
            ways = chain(ways, _readings_of_short_row(candidate, line, keys))
        for titles in ways:
            if (place := titles.place(title)) is not None:
                cells = split(line.text, titles.delimiter)
                is_prose = titles.may_be_caption and 2 * count_values(cells) <= len(cells) > 2
                if _may_be_first_row(line, titles.delimiter, place) and not is_prose:
                    found.append(titles)
                break
    if not found:
        return None
    titles = replace(choose(found, title, line.text), was_asked_for=True)
    return Table(line, titles.delimiter, titles.place(title) or 0, titles, since.lines)


def _readings_of_short_row(titles: Line, row: Line, keys: TableKeys) -> Iterator[Titles]:
    for mark in keys.delimiters.strip(BLANKS):
        if mark in titles.text and (mark in row.text or row.plain.replace(".", "").isdigit()):
            yield from readings(titles, row.text + mark * titles.text.count(mark), [mark])


def check_heading(table: Table, after: int) -> None:
    """Refuse a line after that number which may be the true titles, or a row that is damaged."""
    if not ((titles := table.titles) and titles.was_asked_for):
        return
    for line in table.heading:
        is_below = line.number > max(titles.line.number, after)
        if is_below and not may_stand_below(line, titles, table.first.text):
            raise ValueError(
                f"line {line.number} stands between the titles and the rows, and may be either: "
                f"{line.quoted}; if it is neither, add after = {line.number}"
            )


def by_number(column: int, line: Line, above: Sequence[Line], keys: TableKeys) -> Table | None:
    delimiter, place = keys.delimiter or _delimiter(line, column, above, keys.decimal), column - 1
    cells = split(line.text, delimiter)
    if len(cells) < column or not _may_be_first_row(line, delimiter, place):
        return None
    titles = _titles_above(line, above, delimiter)
    if not is_number(cells[place]):
        kind = kind_of(cells[place])
        is_titled = titles is not None and any(titles.names[place:column])
        has_more = count_values(cells) > 0 or kind_of(cells[0]) is Kind.CODE
        has_more &= not (above and count_values(split(above[-1].text, delimiter)) > 1)
        is_caption = delimiter == BLANKS and kind in NAMES
        if kind is Kind.VALUE or not (is_titled or (has_more and not is_caption and not titles)):
            return None
    for text in [above[-1]] if above and keys.after is None else ():
        is_near = text.number == line.number - 1 and not COMMENT.match(text.text)
        is_row = titles and count_values(near := split(text.text, delimiter)) == len(near)
        if is_near and (is_row or _TOUCHING.search(text.text)):
            raise ValueError(
                f"line {text.number} may be a row whose cells cannot be told apart: "
                f"{text.quoted}; if it is no row, add after = {text.number}"
            )
    return Table(line, delimiter, place, titles, above)


def _titles_above(line: Line, above: Sequence[Line], delimiter: str) -> Titles | None:
    """ngspice parts its cells by tabs and its titles by spaces."""
    delimiters = [delimiter, BLANKS] if delimiter == "\t" else [delimiter]
    for text in reversed(above):
        for titles in readings(text, line.text, delimiters):
            if not titles.may_be_caption and not count_values(titles.names):
                return titles
    return None


def _may_be_first_row(line: Line, delimiter: str, place: int) -> bool:
    """It has a number in its place, or else it begins with one, or has a gap and no units."""
    cells = split(line.text, delimiter)
    if delimiter == BLANKS and _PROSE.search(line.text) and not is_mostly_values(cells):
        return False
    first, kind = kind_of(cells[0]), kind_of(cells[place]) if place < len(cells) else Kind.GAP
    if Kind.VALUE in (first, kind):
        return True
    is_units = any(map(is_unit, cells[1:])) or (is_unit(cells[0]) and cells[0].islower())
    has_label = first in (Kind.CODE, Kind.WORD) or len(cells) == 1
    return kind is Kind.GAP and (count_values(cells) > 0 or (has_label and not is_units))


def _delimiter(line: Line, column: int, above: Sequence[Line], decimal: str | None) -> str:
    """The one that gives the most numbers."""
    text = line.text.strip()
    marks = [mark for mark in ";\t|," if mark in text and (mark != decimal or '"' in text)]
    if not marks:
        return BLANKS
    best = max(marks, key=lambda mark: count_values(split(text, mark)))
    words, cells = text.split(), split(text, best)
    has_numerals = all(_WITH_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)
    if best == "," and has_numerals and len(words) > 1:
        if count_values(words) > 1 or (above and "," not in above[-1].text):
            return BLANKS
        is_open = not above
    else:
        is_open = best == "|" and not text.startswith("|")
    picks = {part[column - 1] for part in (words, cells) if len(part) >= column}
    if is_open and sum(map(is_number, picks)) > 1:
        raise ValueError(
            f"line {line.number} may be parted by spaces or by {quote(best)}: {line.quoted}; "
            f'add delimiter = " " or {quote(best)}'
        )
    return best
