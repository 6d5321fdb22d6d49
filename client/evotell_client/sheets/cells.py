"""The lines of a file, their cells, and what kind of thing a cell holds."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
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
BANNER = re.compile(r"\s*\*+\s*[A-Za-z].*\*\s*$")
RULE = re.compile(r"(?=.*(?:[-=_]{2}|[─═]))[-=_+|:\s─-╬]+")

# Also one that will be refused, since its row must not pass for a heading.
_NUMBER = re.compile(r"[-+−]?[.,]?\d(?:[-+−.,'\u2019 \xa0\u202f\d]|[eEdDqQ](?=[-+−\d]))*(?<![-+,])")
_DATE_OR_TIME = re.compile(r"\d+[-/:.]\w+[-+/:. \dTZ]*(?:[AP]M|UTC)?")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+" *(?:[,;\t|]|$)')
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
# The last five are what data loggers write.
_UNIT = re.compile(
    r"""[(\[{].*[)\]}] | .*[/%°^²³‰].* | \d+[sdn] | [A-Za-z]{1,2}-?[23]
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

    @property
    def quoted(self) -> str:
        return quote(self.plain, 120)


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


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        words = [word.strip('"') for word in _WORD.findall(text)] if '"' in text else text.split()
        return words or [""]
    if delimiter == "|" and text.lstrip().startswith("|") and text.rstrip().endswith("|"):
        text = text.strip()[1:-1]  # the frame of a drawn table
    if '"' not in text:
        return [cell.strip() for cell in text.split(delimiter)]
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or NOT_A_NUMBER.fullmatch(cell))


@lru_cache(maxsize=1024)
def kind_of(cell: str) -> Kind:
    if len(cell) > LONGEST_NUMERAL:
        return Kind.PHRASE
    if is_number(cell) or _DATE_OR_TIME.fullmatch(cell):
        return Kind.VALUE
    if cell.casefold() in GAPS:
        return Kind.GAP
    if cell.count(" ") > 1 or cell.endswith((":", "=")) or ": " in cell:
        return Kind.PHRASE
    return Kind.CODE if any(map(str.isdigit, cell)) else Kind.WORD


def count_values(cells: Sequence[str]) -> int:
    return sum(kind_of(cell) is Kind.VALUE for cell in cells)


def is_mostly_values(cells: Sequence[str]) -> bool:
    return 2 * count_values(cells) >= max(sum(map(bool, cells)), 1)


def without_remark(cells: Sequence[str]) -> Sequence[str]:
    """Some rows end in words that have no column, as those of EPANET's tanks do."""
    end = len(cells)
    while end and kind_of(cells[end - 1]) in NAMES:
        end -= 1
    return cells[:end]


def is_unit(cell: str) -> bool:
    return cell.casefold() not in GAPS and _UNIT.fullmatch(cell) is not None
