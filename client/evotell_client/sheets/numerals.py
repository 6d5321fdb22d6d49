"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

import re
from collections.abc import Iterable

from evotell_client.numbers import read_number
from evotell_client.protocol.fields import quote

LONGEST_NUMERAL = 1000  # characters; the time to refuse a longer one grows with its square
NOT_A_NUMBER = re.compile(
    r"""[-+]?1[.,]\#[A-Z]+\d*(?:e[-+]\d+)?                     # 1.#IND00, from Windows
      | (?<![a-z_])[-+]?(?:[qs]?nan[qs]?|inf|infinity)(?:\(\w*\))?(?![a-z_])
      | \*{3,}                                                 # a field overflow in Fortran""",
    re.VERBOSE | re.IGNORECASE,
)

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[\s'\u2019{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def read_numeral(cell: str, mark: str) -> float | None:
    if len(text := cell.strip()) > LONGEST_NUMERAL:
        return None
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[\s'\u2019{_OTHER[mark]}]", "", text)
    return None if _OTHER[mark] in text else read_number(text.replace(mark, "."))


def sure_mark(cell: str) -> str | None:
    """The decimal mark of a number that can be read in one way only."""
    point, comma = read_numeral(cell, "."), read_numeral(cell, ",")
    return None if (point is None) == (comma is None) else "." if comma is None else ","


def decimal_mark(cells: Iterable[tuple[int, str, str]], delimiter: str) -> str:
    """The mark of the first number that can be read one way only. Each has its column and place.

    Where none can, `1.234` and `1,234` are taken as the delimiter suggests, or else refused.
    Semicolons suggest nothing for a column that has whole numbers too.
    """
    usual = "," if delimiter == ";" else "."
    doubts: dict[tuple[int, bool], ValueError] = {}  # by column, and whether the mark is the usual
    has_whole = set()
    for column, place, cell in cells:
        if cell.lstrip("-").isdigit():
            has_whole.add(column)
        elif mark := sure_mark(cell):
            return mark
        elif read_numeral(cell, ".") != read_numeral(cell, ","):
            doubts.setdefault((column, usual in cell), unknown_mark(place, cell))
    for (column, is_usual), doubt in doubts.items():
        if not is_usual or (usual == "," and column in has_whole):
            raise doubt
    return usual


def unknown_mark(place: str, cell: str) -> ValueError:
    return ValueError(
        f"{place}: {quote(cell)} may be {read_numeral(cell, '.'):g} or "
        f'{read_numeral(cell, ","):g}; give the decimal mark, with the option "decimal"'
    )
