"""The choices of a parameter, out of one column of a list of parts."""

import math
import re

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import GAPS
from evotell_client.sheets.numerals import decimal_mark, read_numeral
from evotell_client.sheets.table import Table, fold, unguard
from evotell_client.sheets.text import decode

_WHOLE = re.compile(r"[-+]?\d+")
_CODE = re.compile(r"0\d+")  # A leading zero shows a part's number, such as 0603.


def read_catalogue(data: bytes, column: str, decimal: str | None) -> list[float] | list[str]:
    """Each value once, and no blank cell. All that is wrong is a ValueError."""
    table = Table(decode(data, [column])[0], [[column]])
    at = table.column([column]) or 0
    cells = {row: cell for row, cells in table.rows() if (cell := unguard(cells[at].strip()))}
    if not cells:
        raise ValueError(f"the column {quote(column)} is empty")
    places = ((at, f"row {row}", cell) for row, cell in cells.items())
    mark = decimal or decimal_mark(places, table.delimiter)
    numbers = {
        row: read_numeral(cell, mark) for row, cell in cells.items() if fold(cell) not in GAPS
    }
    texts = [row for row, number in numbers.items() if number is None or not math.isfinite(number)]
    if 2 * len(texts) >= len(numbers) or any(map(_CODE.fullmatch, cells.values())):
        return list(dict.fromkeys(cells.values()))
    if texts:
        raise ValueError(
            f"row {texts[0]}: must be a number, as the others in {quote(column)} are, got "
            f"{quote(cells[texts[0]])}"
        )
    are_whole = all(_WHOLE.fullmatch(cells[row]) for row in numbers)
    return list(
        dict.fromkeys(int(n) if are_whole else n for n in numbers.values() if n is not None)
    )
