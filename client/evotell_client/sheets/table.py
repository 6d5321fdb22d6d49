"""A CSV file of trials to import, whose header is known by several titles at once."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

from evotell_client.protocol.fields import quote

DELIMITERS = ",;\t| "  # The last stands for any run of blanks.
HEADER_WITHIN_ROWS = 100
MAX_COLUMNS = 50_000

_COMMENT = ("#", "%")
_END = "\ud800"  # No decoded text has a lone surrogate.
_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_WORD_BREAK = re.compile(r"[ _]|(?<=[^\W\d])-(?=[^\W\d])")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")

Titles = Sequence[str | re.Pattern[str]]  # by which a column is known; a pattern is for folded text

csv.field_size_limit(2**31 - 1)  # The size of the whole file is limited already.


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unguard(cell: str) -> str:
    return cell[1:] if guard(cell[1:]) == cell else cell


def fold(text: str) -> str:
    """Text without the differences that a person would not see or mind."""
    visible = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(visible.split()).casefold()


def squeeze(title: str) -> str:
    """Also without what parts its words, so that `Alpha Pinene` is `alpha_pinene`."""
    return _WORD_BREAK.sub("", fold(title))


class MissingColumnError(ValueError):
    pass


class Table:
    """The header is the first row in which each `required` column is found by one of its titles."""

    def __init__(self, text: str, required: Sequence[Titles], delimiters: str = DELIMITERS) -> None:
        self._text = text
        self._wanted = set(chain.from_iterable(required))
        declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
        misses = []
        for delimiter in declared[1] if declared else delimiters:
            self.delimiter = delimiter
            for number, cells in islice(self._rows(), HEADER_WITHIN_ROWS):
                self._take_header(number, cells)
                missing = [_name(names) for names in required if not self._matches(names)]
                if not missing:
                    return
                if delimiter != " " or len(missing) < len(required):  # Any title has words.
                    misses.append((missing, cells))
        if not misses:
            raise ValueError("the file is empty")
        missing, cells = min(misses, key=lambda miss: (len(miss[0]), -len(miss[1])))
        raise MissingColumnError(
            f"the header has no column {quote(missing, 200)}, got {quote(cells, 300)}"
        )

    def column(self, names: Titles) -> int | None:
        """The column with the first of these titles that there is: as spelt, or else nearly."""
        matches = self._matches(names)
        if len(matches) > 1:
            raise ValueError(
                f"row {self._header_row}: columns {matches[0] + 1} and {matches[1] + 1} are both "
                f"{quote(_name(names))}; rename one"
            )
        return matches[0] if matches else None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's number as a spreadsheet shows it, and exactly one cell for each title."""
        width = len(self.titles)
        for number, cells in self._rows(is_checked=True):
            if number <= self._header_row or list(map(fold, cells[:3])) == self._beginning:
                continue  # The header comes again where files were joined.
            if self._has_comments and cells[0].lstrip().startswith(_COMMENT):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise ValueError(
                    f"row {number} has {len(cells)} cells and the header {width}; "
                    f"a cell with {quote(self.delimiter)} in it needs quotes"
                )
            if self.delimiter == " " and len(cells) < width:  # Nothing shows which is missing.
                raise ValueError(f"row {number} has {len(cells)} cells and the header {width}")
            yield number, (cells + [""] * width)[:width]

    def _take_header(self, number: int, cells: list[str]) -> None:
        self._header_row = number
        while not cells[-1].strip():
            cells = cells[:-1]
        self._beginning = list(map(fold, cells[:3]))
        # NumPy and Dakota write the header as a comment.
        self._has_comments = cells[0].startswith(_COMMENT) and cells[0] not in self._wanted
        if self._has_comments and (self.delimiter == " " or cells[0][1:].strip()):
            cells = list(filter(None, [cells[0][1:].strip()])) + cells[1:]
        else:
            self._has_comments = False
        self.titles = [unguard(cell) for cell in cells]
        self._exact, self._near = _index(self.titles), _index(list(map(fold, self.titles)))
        # A title that is asked for as it stands serves no other name.
        self._squeezed = _index([" " if t in self._wanted else squeeze(t) for t in self.titles])

    def _matches(self, names: Titles) -> list[int]:
        texts = [name for name in names if isinstance(name, str)]
        patterns = [name for name in names if not isinstance(name, str)]
        exact = (self._exact.get(name) for name in texts)
        near = (self._near.get(fold(name)) for name in texts)
        squeezed = (self._squeezed.get(squeeze(name)) for name in texts)
        like = (
            [at for at, title in enumerate(self.titles) if self._is_like(title, pattern)]
            for pattern in patterns
        )
        return next(filter(None, chain(exact, near, squeezed, like)), [])

    def _is_like(self, title: str, pattern: re.Pattern[str]) -> bool:
        return title not in self._wanted and pattern.fullmatch(fold(title)) is not None

    def _check_width(self, line: re.Match[str]) -> str:
        if line[0].count(self.delimiter) > MAX_COLUMNS:
            raise ValueError(f"a row must have at most {MAX_COLUMNS:,} cells, got more")
        return " ".join(line[0].split()) if self.delimiter == " " else line[0]

    def _rows(self, *, is_checked: bool = False) -> Iterator[tuple[int, list[str]]]:
        lines = chain(map(self._check_width, _LINE.finditer(self._text)), [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if cells and cells[-1].endswith(_END):
                if cells != [_END] and is_checked:  # The reader would swallow the rest in silence.
                    raise ValueError(f"row {number}: a quote is never closed")
            elif any(cell.strip() for cell in cells):
                yield number, cells


def _name(names: Titles) -> str:
    return [name for name in names if isinstance(name, str)][-1]


def _index(titles: Sequence[str]) -> Mapping[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, title in enumerate(titles):
        places.setdefault(title, []).append(place)
    return places
