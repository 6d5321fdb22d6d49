"""One column of numbers, out of a CSV file as people save them."""

import math
import re

from evotell_client.protocol.fields import quote
from evotell_client.sheets.numerals import decimal_mark, read_numeral
from evotell_client.sheets.table import Table, fold
from evotell_client.sheets.text import decode

_GAPS = {"", "-", "\u2013", "nan", "na", "n/a", "#n/a", "null", "none"}
_EMPTY_ROW = re.compile(r'^""(?=\r?$)', re.MULTILINE)  # as pandas writes a gap in a single column


def read_column(data: bytes, title: str, decimal: str | None = None) -> list[float | None]:
    """An empty cell, or one such as NaN, is a gap. All that is wrong is a ValueError."""
    text, _ = decode(data, [title])
    table = Table(text, [[title]])
    if len(table.titles) == 1 and table.delimiter == ",":  # Then a comma is a decimal mark.
        table = Table(_EMPTY_ROW.sub("NaN", text), [[title]], delimiters=";")
    at, cells, last = table.column([title]) or 0, {}, None
    _refuse_labels(table, at)
    for row, contents in table.rows():
        if last and len(table.titles) == 1:  # In a single column, an empty line is an empty cell.
            cells |= dict.fromkeys(range(last + 1, row), "")
        cells[row], last = contents[at], row
    places = {f"row {row}, column {quote(title)}": cell for row, cell in cells.items()}
    filled = {place: cell for place, cell in places.items() if fold(cell) not in _GAPS}
    mark = decimal or decimal_mark(filled.items(), table.delimiter if table.titles[1:] else ",")
    numbers = {place: read_numeral(cell, mark) for place, cell in filled.items()}
    for place, number in numbers.items():
        if number is None or not math.isfinite(number):
            raise ValueError(
                f"{place}: must be a number or empty (the decimal mark is {quote(mark)}), "
                f"got {quote(places[place])}"
            )
    return [numbers.get(place) for place in places]


def _refuse_labels(table: Table, measured: int) -> None:
    """A row of units or of totals shows itself by a word in a first column that has numbers."""
    rows = [(row, cells[0]) for row, cells in table.rows()] if measured else []
    words = [(row, cell) for row, cell in rows if not any(map(str.isdigit, cell))]
    words = [(row, cell) for row, cell in words if fold(cell) not in _GAPS]
    if len(words) < len(rows) / 2:
        for row, cell in words:
            raise ValueError(
                f"row {row} begins with {quote(cell)} where the others have a number, so it may "
                "hold units or a total; if it is no measurement, delete it"
            )
