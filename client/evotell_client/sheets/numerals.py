"""Numbers as spreadsheets write them, with either decimal mark and with grouped thousands."""

import re
from collections.abc import Iterable

from evotell_client.numbers import read_number
from evotell_client.protocol.fields import quote

Cells = Iterable[tuple[str, str]]  # each with its place, for messages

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


def decimal_mark(cells: Cells, delimiter: str, others: Cells = ()) -> str:
    """The mark of the first number that can be read one way only.

    Where none can, `1.234` and `1,234` are taken as the `others` of the table or else the delimiter
    suggest. They are refused if that makes them thousands.
    """
    doubtful: dict[str, str] = {}  # the first with each mark
    for place, cell in cells:
        if mark := _sure_mark(cell):
            return mark
        point, comma = read_numeral(cell, "."), read_numeral(cell, ",")
        if point != comma:
            doubt = f"{place}: {quote(cell)} may be {point:g} or {comma:g}"
            doubtful.setdefault("." if "." in cell else ",", doubt)
    shown = (mark for _, cell in others if (mark := _sure_mark(cell)))
    usual = next(shown, "," if delimiter == ";" else ".")
    if _OTHER[usual] in doubtful:
        raise ValueError(
            f'{doubtful[_OTHER[usual]]}; give the decimal mark, with the option "decimal"'
        )
    return usual


def _sure_mark(cell: str) -> str | None:
    point, comma = read_numeral(cell, "."), read_numeral(cell, ",")
    return None if (point is None) == (comma is None) else "." if comma is None else ","
