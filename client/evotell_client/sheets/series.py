"""One column of measurements, out of a file as people save them."""

import math
import re
from collections.abc import Collection

from evotell_client.protocol.fields import quote
from evotell_client.sheets.cells import GAPS, Kind
from evotell_client.sheets.keys import Column, TableKeys
from evotell_client.sheets.reader import TableReader
from evotell_client.sheets.rows import Row, Span, ending_at
from evotell_client.sheets.table import fold
from evotell_client.sheets.text import decode


def read_column(
    data: bytes, column: Column, keys: TableKeys, missing: Collection[float | str] = ()
) -> tuple[list[float | None], Span]:
    """A gap is None. All that is wrong is a ValueError."""
    text, _ = decode(data, [str(column)])
    lines = re.split(r"\r*\n|\r", text)
    reader = TableReader(lambda: lines, column, keys, is_typed=True)
    gaps = GAPS | {fold(code) for code in missing if isinstance(code, str)}
    rows = [row for row in reader.rows() if any(row.cells) or row.line.text.strip() == '""']
    if not keys.labels:
        _check_comments(rows)
    are_names = keys.labels or all(row.line.is_comment for row in rows)  # such as #1 and #2
    numbers: list[float | None] = []
    span = Span()
    for row in rows:
        between = lines[span.last : row.line.number - 1] if span.rows else []
        if row.table.width == 1 and all(line.strip(" \t") in ("", "--") for line in between):
            numbers += [None] * len(between)  # In a single column, an empty line is an empty cell.
        span.add(row)
        if fold(row.cell) in gaps or (row.line.is_comment and not are_names):
            numbers.append(None)
            continue
        number = reader.number(row)
        if (number is None or not math.isfinite(number)) and number not in missing:
            ending = f", and if it ends the table, {ending_at(row.line)}" if row is rows[-1] else ""
            raise ValueError(
                f"line {row.line.number}, column {quote(column)}: must be a number or empty, got "
                f"{quote(row.cell)}; if it stands for a gap, add missing = [{quote(row.cell)}]"
                + ending
            )
        numbers.append(None if number in missing else number)
    return numbers, span


def _check_comments(rows: list[Row]) -> None:
    """Among rows that have names, `#2` may be a name too."""
    labels = {row.label for row in rows if not row.line.is_comment}
    for row in rows if labels and Kind.VALUE not in labels else ():
        if row.label is Kind.VALUE and row.table.place:
            raise ValueError(
                f"line {row.line.number} may be a row or a comment; add labels = true to read it, "
                "or write NaN in its cell and take the mark away"
            )
