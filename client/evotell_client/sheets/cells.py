"""The lines of a file, their cells, and what kind of thing a cell holds."""

import csv
import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from evotell_client.protocol.fields import quote
from evotell_client.sheets.numerals import LONGEST_NUMERAL, NOT_A_NUMBER

BLANKS = " "  # As a delimiter, it stands for any run of spaces and tabs.
LINES_IN_A_CELL = 100

GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"}
COMMENT = re.compile(r"\s*(?:(?!#N/A|#[A-Z/0]+[!?])[#%!]+|//)")  # #DIV/0! is a spreadsheet's cell.
PAGE = re.compile(r"\b(?:page|seite):? *\d+|\(?\bcont(?:inued|'d)\b", re.IGNORECASE)
BANNER = re.compile(r"\*+\s*[A-Za-z].*\*$|@ ")  # `*** finished ***`, and the settings of Grace
RULE = re.compile(r"(?=[\W_]*(?:[-=_]{2}|[─═]))[-=_+|:\s─-╬]+")

# Also one that will be refused, since its row must not pass for a heading.
_NUMBER = re.compile(
    r"[-+−<>]?[.,]?\d(?:[-+−.,'\u2019 \xa0\u202f\d]|[eEdDqQ](?=[-+−\d]))*(?<![-+,])"
)
_DATE_OR_TIME = re.compile(r"\d+[-/:.](?:\d|\w+[-/. ]\d)\w*[-+/:. \dTZ]*(?:[AP]M|UTC)?|∞")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|]|$)')
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
# The last five are what data loggers write.
_UNIT = re.compile(
    r"""[(\[{].*[)\]}] | \d+[sdn] | [A-Za-z]{1,2}-?[23]
      | (?! [\#<>] | \d+\s?[%°] | \d+[.,]\d ) .*[/%°^²³‰].*
      | [GMkhdcmµμunp]?(?:[msgAKVWJNlLSFHCΩ]|Pa|Hz|Wh|mol|bar|[Oo]hm|rad) | [hd] | dB\w? | pp[mbt]
      | (?i: [ymdhs]{2,4}(?:[-.:\sT][ymdhs]{2,4})+ | deg\w*(?:\s?[CFK])? | [cgml][fpg][smdh]
           | (?:sec|second|min|minute|hr|hour|day|week|yr|year|met(?:er|re)|lit(?:er|re)|volt|amp
               |unit|count|lb)s? | in | ft | feet | atm | rpm | ksi | psu | ntu | percent | utc
           | psi\w? | kelvin | celsius | ts | rn | avg | smp | tot )""",
    re.VERBOSE,
)


class Line(NamedTuple):
    number: int
    text: str

    @property
    def plain(self) -> str:
        return " ".join(self.text.split())

    def cells(self, delimiter: str) -> "Cells":
        return Cells(self.text, delimiter)

    @property
    def quoted(self) -> str:
        return quote(self.plain, 120)

    @property
    def is_comment(self) -> bool:
        return COMMENT.match(self.text) is not None

    @property
    def uncommented(self) -> "Line":
        """Blanks take the place of the mark, so that titles stay above their columns."""
        mark = COMMENT.match(self.text)
        return Line(self.number, " " * mark.end() + self.text[mark.end() :]) if mark else self


class Kind(Enum):
    VALUE = auto()  # a number, a date or a time
    GAP = auto()
    CODE = auto()  # a name with a digit, such as W1
    WORD = auto()  # a name without one
    PHRASE = auto()


NAMES = (Kind.WORD, Kind.PHRASE)


def numbered(texts: Iterable[str]) -> Iterator[Line]:
    """Lines that a quoted cell runs over are joined."""
    lines: Iterator[Line] = map(Line._make, enumerate(texts, 1))
    while line := next(lines, None):
        if '"' not in line.text:
            yield line
            continue
        held: list[Line] = []
        while _OPEN_QUOTE.search(line.text):
            for later in lines:
                held.append(later)
                if '"' in later.text.replace('""', "") or len(held) == LINES_IN_A_CELL:
                    break
            if not (held and _CLOSING_QUOTE.match(held[-1].text)):
                lines = chain(held, lines) if held else lines
                break
            line, held = Line(line.number, " ".join(part.text for part in (line, *held))), []
        yield line


class Cells(list[str]):
    """A line, parted by a delimiter."""

    def __init__(self, text: str, delimiter: str) -> None:
        if delimiter == "|" and text.lstrip().startswith("|") and text.rstrip().endswith("|"):
            text = text.strip()[1:-1]  # the frame of a drawn table
        if '"' not in text:
            parts = text.split(None if delimiter == BLANKS else delimiter)
        elif delimiter == BLANKS:
            parts = [word.strip('"') for word in _WORD.findall(text)]
        else:
            parts = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        self.extend(map(str.strip, parts or [""]))
        self.kinds = list(map(_kind, self))
        self.label = self.kinds[0]
        self.values = self.kinds.count(Kind.VALUE)

    def at(self, place: int) -> str:
        return self[place] if place < len(self) else ""

    def kind_at(self, place: int) -> Kind:
        return _kind(self.at(place))

    @property
    def is_mostly_values(self) -> bool:
        return 2 * self.values >= max(len(self) - self.count(""), 1)

    @property
    def filled(self) -> int:
        """How many there are without the empty ones at the end."""
        return max((at for at, cell in enumerate(self, 1) if cell), default=0)

    @property
    def core(self) -> int:
        """How many there are without a remark at the end, such as EPANET's `Tank`."""
        return max((at for at, kind in enumerate(self.kinds, 1) if kind not in NAMES), default=0)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or NOT_A_NUMBER.fullmatch(cell))


@lru_cache(maxsize=1024)
def _kind(cell: str) -> Kind:
    if len(cell) > LONGEST_NUMERAL:
        return Kind.PHRASE
    if is_number(cell) or _DATE_OR_TIME.fullmatch(cell):
        return Kind.VALUE
    if cell.casefold() in GAPS:
        return Kind.GAP
    if cell.count(" ") > 1 or cell.endswith((":", "=")) or ": " in cell:
        return Kind.PHRASE
    return Kind.CODE if any(map(str.isdigit, cell)) else Kind.WORD


def is_unit(cell: str) -> bool:
    return cell.casefold() not in GAPS and _UNIT.fullmatch(cell) is not None
