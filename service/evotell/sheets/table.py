"""Finds the table in a CSV file: its delimiter, its header, and the rows below."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

from evotell_client.protocol.fields import quote

DELIMITERS = ",;\t|"
HEADER_WITHIN_ROWS = 100
MAX_COLUMNS = 50_000

_END = "\ud800"  # no decoded text has a lone surrogate
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")

csv.field_size_limit(2**31 - 1)  # the size of the whole file is limited already


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unguard(cell: str) -> str:
    return cell[1:] if guard(cell[1:]) == cell else cell


def fold(text: str) -> str:
    """Text without the differences that a person would not see or mind."""
    visible = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(visible.split()).casefold()


class Table:
    """The header is the first row in which each `required` column is found by one of its titles."""

    def __init__(self, text: str, required: Sequence[Sequence[str]]) -> None:
        self._text = text
        declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
        misses = []
        for delimiter in declared[1] if declared else DELIMITERS:
            self.delimiter = delimiter
            for number, cells in islice(self._rows(), HEADER_WITHIN_ROWS):
                self._take_header(number, cells)
                missing = [names[-1] for names in required if not self._matches(names)]
                if not missing:
                    return
                misses.append((missing, cells))
        if not misses:
            raise ValueError("the file is empty")
        missing, cells = min(misses, key=lambda miss: (len(miss[0]), -len(miss[1])))
        raise ValueError(f"the header has no column {quote(missing, 200)}, got {quote(cells, 300)}")

    def column(self, names: Sequence[str]) -> int | None:
        """The column with the first of these titles that there is: as spelt, or else nearly."""
        matches = self._matches(names)
        if len(matches) > 1:
            raise ValueError(
                f"row {self._header_row}: columns {matches[0] + 1} and {matches[1] + 1} are both "
                f"{quote(names[-1])}; rename one"
            )
        return matches[0] if matches else None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's number as a spreadsheet shows it, and exactly one cell for each title."""
        width = len(self.titles)
        for number, cells in self._rows(is_checked=True):
            if number <= self._header_row or list(map(fold, cells[:3])) == self._beginning:
                continue  # the header comes again where files were joined
            if any(cell.strip() for cell in cells[width:]):
                raise ValueError(
                    f"row {number} has {len(cells)} cells and the header {width}; "
                    f"a cell with {quote(self.delimiter)} in it needs quotes"
                )
            yield number, (cells + [""] * width)[:width]

    def _take_header(self, number: int, cells: list[str]) -> None:
        self._header_row = number
        while not cells[-1].strip():
            cells = cells[:-1]
        self.titles = [unguard(cell) for cell in cells]
        self._beginning = list(map(fold, cells[:3]))
        self._exact, self._near = _index(self.titles), _index(list(map(fold, self.titles)))

    def _matches(self, names: Sequence[str]) -> list[int]:
        exact = (self._exact.get(name) for name in names)
        near = (self._near.get(fold(name)) for name in names)
        return next(filter(None, exact), None) or next(filter(None, near), [])

    def _check_width(self, line: re.Match[str]) -> str:
        if line[0].count(self.delimiter) > MAX_COLUMNS:
            raise ValueError(f"a row must have at most {MAX_COLUMNS:,} cells, got more")
        return line[0]

    def _rows(self, *, is_checked: bool = False) -> Iterator[tuple[int, list[str]]]:
        lines = chain(map(self._check_width, _LINE.finditer(self._text)), [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if cells and cells[-1].endswith(_END):
                if cells != [_END] and is_checked:  # the reader would swallow the rest in silence
                    raise ValueError(f"row {number}: a quote is never closed")
            elif any(cell.strip() for cell in cells):
                yield number, cells


def _index(titles: Sequence[str]) -> Mapping[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, title in enumerate(titles):
        places.setdefault(title, []).append(place)
    return places
