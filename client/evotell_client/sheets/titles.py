"""Which line above a row holds its titles, and which title belongs to which cell."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import (
    BLANKS,
    COMMENT,
    Kind,
    Line,
    count_values,
    is_unit,
    kind_of,
    split,
    without_remark,
)
from evotell_client.sheets.numerals import read_numeral
from evotell_client.sheets.table import fold, squeeze, unguard

_BRACKETS = r"(?:\([^()]*\)|\[[^\[\]]*\])"
_UNIT_AT_END = re.compile(r"(?:\s+\([^()]*\)|\s*\[[^\[\]]*\])$")
_WORD_WITH_UNIT = re.compile(rf"\S+(?: {_BRACKETS}(?!\S))?")
_WORD, _PHRASE = re.compile(r"\S+"), re.compile(r"\S+(?: \S+)*")
_LIST = re.compile(r"\s\(([^(),]+(?:,[^(),]+)+)\)")  # as in CalculiX's "stresses (sxx,syy)"
_CAPTION = re.compile(
    r"(?:of|in|is|are|at|the|for|per|vs\.?|versus|over|history|results?|table|data|output"
    r"|report|summary|profile|\S*[:=]|\S*\.{3}|\(.*\)|\[.*\])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Titles:
    line: Line
    delimiter: str
    names: list[str]  # one for each cell, which may be empty
    is_aligned: bool = False  # They were matched to the cells by their places on the line.
    is_listed: bool = False  # They are a list in brackets, within a caption.
    was_asked_for: bool = False  # The table was found by one of them.

    @property
    def is_comment(self) -> bool:
        return bool(COMMENT.match(self.line.text)) and not COMMENT.match(self.names[0])

    @property
    def may_be_caption(self) -> bool:
        is_loose = self.delimiter == BLANKS and not self.is_aligned
        return is_loose and any(map(_CAPTION.fullmatch, self.names))

    def place(self, title: str) -> int | None:
        """Of the column that is spelt so, or else of the only one that nearly is."""
        for spell in (str, fold, squeeze, _without_unit):
            wanted = squeeze(title) if spell is _without_unit else spell(title)
            places = [at for at, name in enumerate(self.names) if name and spell(name) == wanted]
            if len(places) > 1:
                raise ValueError(
                    f"line {self.line.number}: two columns are titled {quote(title)}, or nearly: "
                    f"{quote([self.names[at] for at in places], 200)}; give its number"
                )
            if places:
                return places[0]
        return None


def readings(line: Line, row: str, delimiters: Sequence[str]) -> Iterator[Titles]:
    """The ways in which a line may hold the titles of a row, with the likeliest first."""
    bare = COMMENT.sub(lambda mark: " " * len(mark[0]), line.text, 1)
    texts = [bare, line.text] if COMMENT.match(line.text) else [line.text]
    for delimiter in delimiters:
        cells = split(row, delimiter)
        if len(cells) == 1 and _may_be_several(cells[0]):
            continue
        if delimiter == BLANKS:
            yield from _between_blanks(line, texts[0], row)
        for text in texts if delimiter != BLANKS else ():
            names = [unguard(name) for name in split(text, delimiter)]
            is_whole = len(cells) >= len(_filled(names)) and not any(cells[len(names) :])
            if is_whole and len(_filled(names)) >= min(len(_filled(cells)), 2):
                yield Titles(line, delimiter, names)


def _may_be_several(cell: str) -> bool:
    is_numeral = any(read_numeral(cell, mark) is not None for mark in ".,")
    return not is_numeral and any(mark in cell for mark in ",;\t| ")


def _between_blanks(line: Line, text: str, row: str) -> Iterator[Titles]:
    cells = split(row, BLANKS)
    core = len(without_remark(cells))
    aligned, is_sure = _aligned(text.expandtabs(), row.expandtabs())
    if aligned and is_sure:
        yield Titles(line, BLANKS, aligned, is_aligned=True)
        return
    ways = [
        split(text, BLANKS),
        _WORD_WITH_UNIT.findall(text),
        _PHRASE.findall(text),
        split(text, ",") if " " not in text.strip().replace(", ", "") else [],
        split(text.partition(": ")[2], BLANKS),
    ]
    for width in (len(cells), core) if core > 1 else (len(cells),):
        yield from (Titles(line, BLANKS, names) for names in ways if len(names) == width > 0)
    if aligned:
        yield Titles(line, BLANKS, aligned, is_aligned=True)
    if (listed := _LIST.search(text)) and core - len(names := split(listed[1], ",")) in (0, 1):
        yield Titles(line, BLANKS, [""] * (core - len(names)) + names, is_listed=True)


def _aligned(text: str, row: str) -> tuple[list[str], bool]:
    """The titles, if each stands over a cell of its own, and whether that can be no accident."""
    cells = [cell.span() for cell in _WORD.finditer(row)] if "  " in row else []
    starts, ends = [start for start, _ in cells], [end for _, end in cells]
    for pattern in (_PHRASE, _WORD) if cells else ():
        titles = list(pattern.finditer(text))
        under = [range(bisect_right(ends, t.start()), bisect_left(starts, t.end())) for t in titles]
        over = {at[0]: title for at, title in zip(under, titles, strict=True) if len(at) == 1}
        if len(over) < len(titles) or 2 * len(over) < len(without_remark(row.split())):
            continue
        is_flush = all(title.end() == ends[at] for at, title in over.items() if at)
        is_flush &= any(over)
        if is_flush or (pattern is _PHRASE and len(over) > 1):
            names = [over[at][0] if at in over else "" for at in range(len(cells))]
            return names, is_flush or 0 not in over
    return [], False


def choose(found: Sequence[Titles], title: str, row: str) -> Titles:
    """Of several lines that have the title, the last one that is neither units nor a caption."""
    found = [one for one in found if not one.may_be_caption] or found
    found = [one for one in found if title in one.names] or found
    rest = [found[0]] + [
        one
        for above, one in pairwise(found)
        if one.line.number > above.line.number + 1 or not holds_units(one.line, one, row)
    ]
    plain = [one for one in rest if not one.is_comment]
    if plain and plain[-1].place(title) != rest[-1].place(title):
        raise ValueError(
            f"the titles may be in line {plain[-1].line.number} or {rest[-1].line.number}; give "
            "the number of the column"
        )
    return (plain or rest)[-1]


def holds_units(line: Line, titles: Titles, row: str) -> bool:
    cells, below = split(line.text, titles.delimiter), split(row, titles.delimiter)
    if titles.delimiter != BLANKS:
        pairs = zip(cells, below, strict=False)
        return any(is_unit(cell) and kind_of(under) is Kind.VALUE for cell, under in pairs)
    cells = _PHRASE.findall(line.text) if len(cells) > len(below) else cells
    units = sum(is_unit(cell) or kind_of(cell) is Kind.GAP for cell in cells)
    return units > 0 if titles.is_aligned else 2 * units > len(cells)


def may_stand_below(line: Line, titles: Titles, row: str) -> bool:
    """Whether a line between the titles and the first row is clearly neither of these."""
    cells, below = split(line.text, titles.delimiter), split(row, titles.delimiter)
    if COMMENT.match(line.text):
        is_rival = any(readings(line, row, [titles.delimiter]))
        bare = Line(line.number, COMMENT.sub("", line.text, 1))
        return not (titles.may_be_caption and is_rival) or holds_units(bare, titles, row)
    if holds_units(line, titles, row) or all(kind_of(cell) is Kind.GAP for cell in cells):
        return True
    if titles.delimiter == BLANKS or len(titles.names) == 1:
        return re.fullmatch(rf"\s*{_BRACKETS}\s*", line.text) is not None
    is_remark = len(_filled(cells)) == 1 and kind_of(cells[0]) is Kind.PHRASE
    is_second = count_values(below) > 1 and all(titles.names[1 : len(_filled(below))])
    return not count_values(cells) and (is_remark or is_second)


def _without_unit(title: str) -> str:
    return squeeze(_UNIT_AT_END.sub("", title))


def _filled(cells: Sequence[str]) -> Sequence[str]:
    """Without the empty cells at the end."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
