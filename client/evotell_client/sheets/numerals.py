"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

import re
from collections.abc import Iterable

from evotell_client.numbers import read_number
from evotell_client.protocol.fields import quote

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[\s'\u2019{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def read_numeral(cell: str, mark: str) -> float | None:
    text = cell.strip()
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[\s'\u2019{_OTHER[mark]}]", "", text)
    return None if _OTHER[mark] in text else read_number(text.replace(mark, "."))


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str) -> str:
    """The mark of the first number that can be read one way only. `cells` come with their places.

    Where none can, `1.234` and `1,234` are taken as the delimiter suggests, or else refused.
    """
    usual = "," if delimiter == ";" else "."
    doubtful = None
    for place, cell in cells:
        point, comma = read_numeral(cell, "."), read_numeral(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and _OTHER[usual] in cell:
            doubtful = doubtful or f"{place}: {quote(cell)} may be {point:g} or {comma:g}"
    if doubtful:
        raise ValueError(f'{doubtful}; give the decimal mark, with the option "decimal"')
    return usual
