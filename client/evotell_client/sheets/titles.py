"""Whether a line holds the titles of a row, and which title belongs to which cell."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import BLANKS, Cells, Kind, Line, is_number, is_unit
from evotell_client.sheets.numerals import read_numeral
from evotell_client.sheets.table import fold, squeeze, unguard

_UNIT_AT_END = re.compile(r"(?:\s+\([^()]*\)|\s*\[[^\[\]]*\])$")
_WORD_WITH_UNIT = re.compile(r"\S+(?: (?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?")
_WORD, _PHRASE = re.compile(r"\S+"), re.compile(r"\S+(?: \S+)*")
_LIST = re.compile(r"\s\(([^(),]+(?:,[^(),]+)+)\)")  # as in CalculiX's "stresses (sxx,syy)"
_SURELY_CAPTION = re.compile(r"(?i)\S (?:of|the|versus|history|results|report|summary)(?!\S)")
_PERHAPS_CAPTION = re.compile(
    r"(?i)in|is|are|at|for|per|vs\.?|over|results?|table|data|output|profile"
    r"|\S*[:=]|\S*\.{3}|\(.*\)|\[.*\]"
)


@dataclass(frozen=True)
class Titles:
    line: Line
    delimiter: str
    names: list[str]  # one for each cell, which may be empty
    is_listed: bool = False  # They are a list in brackets, within a caption.

    @property
    def is_comment(self) -> bool:
        return self.line.is_comment and not Line(0, self.names[0]).is_comment

    @property
    def may_be_caption(self) -> bool:
        return self.delimiter == BLANKS and any(map(_PERHAPS_CAPTION.fullmatch, self.names))

    @property
    def reads_as_sentence(self) -> bool:
        """As `Pressure gauge` does, with a capital at its beginning alone."""
        first, *others = self.names
        is_wordy = all(name.isalpha() and name.islower() and len(name) > 2 for name in others)
        return self.delimiter == BLANKS and first.istitle() and is_wordy

    @property
    def are_plain(self) -> bool:
        """Whether they pass for titles though none of them was asked for."""
        return not self.may_be_caption and not any(map(is_number, self.names))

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


def readings(
    line: Line, row: str, delimiters: str, *, may_be_short: bool = False
) -> Iterator[Titles]:
    """The ways in which a line may hold the titles of a row, with the likeliest first."""
    for delimiter in delimiters:
        cells = Cells(row, delimiter)
        is_numeral = any(read_numeral(cells[0], mark) is not None for mark in ".,")
        if len(cells) == 1 and not is_numeral and re.search(r"[,;\t| ]", cells[0]):
            continue  # Another delimiter parts it.
        if delimiter == BLANKS:
            yield from _between_blanks(line, row, cells)
            continue
        may_lack_cells = may_be_short and (is_numeral or len(cells) > 1)
        for names in (line.uncommented.cells(delimiter), line.cells(delimiter)):  # "#" may be one.
            fits = (may_lack_cells or len(cells) >= names.filled) and len(names) >= cells.filled
            if fits and names.filled >= min(cells.filled, 2):
                yield Titles(line, delimiter, list(map(unguard, names)))


def _between_blanks(line: Line, row: str, cells: Cells) -> Iterator[Titles]:
    """A title may have blanks in it too, so the line is parted in several ways."""
    text = line.uncommented.text
    aligned = _aligned(text, row, cells)
    if aligned and not aligned[0]:  # The first column has no title, so counting may mislead.
        yield Titles(line, BLANKS, aligned)
    words = [Cells(text, BLANKS), _WORD_WITH_UNIT.findall(text)]
    ways = [*([] if _SURELY_CAPTION.search(text) else words), _PHRASE.findall(text), aligned]
    if " " not in text.strip().replace(", ", ""):
        ways.append(Cells(text, ","))
    ways.append(Cells(text.partition(": ")[2], BLANKS))
    for width in (len(cells), cells.core) if cells.core > 1 else (len(cells),):
        yield from (Titles(line, BLANKS, x) for x in ways if len(x) == width and any(x))
    if (listed := _LIST.search(text)) and cells.core - len(x := Cells(listed[1], ",")) in (0, 1):
        yield Titles(line, BLANKS, [""] * (cells.core - len(x)) + x, is_listed=True)


def _aligned(text: str, row: str, cells: Cells) -> list[str]:
    """A title or nothing for each cell, if each title stands over a cell of its own."""
    words, titles = list(_WORD.finditer(row)), list(_PHRASE.finditer(text))
    starts, ends = [word.start() for word in words], [word.end() for word in words]
    under = [range(bisect_right(ends, t.start()), bisect_left(starts, t.end())) for t in titles]
    over = {at[0]: title[0] for at, title in zip(under, titles, strict=True) if len(at) == 1}
    is_padded = "  " in row and "\t" not in row + text
    if is_padded and any(over) and len(over) == len(titles) >= cells.core / 2:
        return [over.get(at, "") for at in range(len(words))]
    return []


def holds_units(line: Line, titles: Titles, row: Line) -> bool:
    """Among cells that are clearly parted one unit is enough, and among words most must be."""
    cells, below = line.uncommented.cells(titles.delimiter), row.cells(titles.delimiter)
    if titles.delimiter != BLANKS:
        return any(is_unit(x) and below.kind_at(at) is Kind.VALUE for at, x in enumerate(cells))
    units = sum(map(is_unit, cells)) + cells.kinds.count(Kind.GAP)
    return 2 * units > len(cells) if titles.names[0] else units > 0 and not cells.values


def _without_unit(title: str) -> str:
    return squeeze(_UNIT_AT_END.sub("", title))
