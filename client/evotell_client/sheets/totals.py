"""Rows that have the form of the others, and may still hold a total, units or a caption."""

import math
import re
from collections.abc import Iterator
from itertools import chain, islice

from evotell_client.numbers import read_number
from evotell_client.sheets.cells import BLANKS, NAMES, Kind, is_number, is_unit
from evotell_client.sheets.numerals import read_numeral
from evotell_client.sheets.rows import Row, ending_at

SUM_DIGITS = 3  # A row that equals the sum of the others in fewer digits may do so by chance.

_SUMMARY = re.compile(
    r"""\W*(?: (?:grand\ |sub-?)?tot(?:als?|ale|aal|alt)? | sums? | mean | average | avg | median
             | overall | std\w* | st\.?\ ?dev | standard\ dev\w* | elapsed | minimum | maximum
             | (?:ins)?gesamt\w* | summ?[ea] | mittel(?:wert)? | durchschnitt | somm?[ea] | moyenne
             | promedio | razem | celkem | итого | всего | 合计 | 合計 | Σ )(?![\w-])\W*
      | (?:min|max|all|rms|count|runtime|media)\W*$""",
    re.IGNORECASE | re.VERBOSE,
)


def without_doubt(rows: Iterator[Row], *, is_typed: bool) -> Iterator[Row]:
    """The rows of one table, unless one is unlike the others.

    Some rows are in doubt only at the end. For one, EPANET lists nodes with names among those
    with numbers, so a program's table may have a name in its midst if it has over two columns.
    """
    head = list(islice(rows, 2))
    first = last = head[0]
    table = first.table
    if table.place and _may_be_heading(first, head[-1], is_typed=is_typed):
        raise _doubt(first, "a caption, units or a total", f"after = {first.line.number}")
    yield first
    is_list_of_totals = _SUMMARY.match(_name(first))
    labels, total = {first.label}, _amount(first)
    footer: Row | None = None  # the first of the odd rows with which the table ends so far
    for row in chain(head[1:], rows):
        is_odd = _is_sentence(row)
        if row.label is not Kind.VALUE and table.place and any(row.cells):
            has_remark = table.delimiter == BLANKS and len(row.cells) > table.width > 3
            is_stranger = row.label in NAMES and labels == {Kind.VALUE} and not has_remark
            is_sum = last is not first and row.label in NAMES and _is_sum(_amount(row), total)
            word = None if is_list_of_totals else _SUMMARY.match(_name(row))
            # Among names, `Total nitrogen` may be one.
            is_total = word and (word[0] == _name(row) or is_sum or labels.isdisjoint(NAMES))
            is_message = row.label is Kind.PHRASE and ":" in _name(row) and ":" not in _name(first)
            is_strict = is_typed or table.width == 2 or row.is_apart
            if is_total or is_message or (is_stranger and is_strict):
                raise _doubt(row, "a total", ending_at(row.line))
            is_odd |= bool(word) or is_stranger or is_sum or _is_set_off(row, last, labels)
            total += _amount(row)
        if is_odd:
            footer = footer or row
        elif any(row.cells):
            labels, footer = labels | {row.label, (footer or row).label}, None
        yield (last := row)
    if footer:
        raise _doubt(footer, "a total", ending_at(footer.line))


def _may_be_heading(first: Row, second: Row, *, is_typed: bool) -> bool:
    """A total above other rows, or a row with a name above rows with numbers."""
    if _SUMMARY.fullmatch(_name(first)) and not _SUMMARY.match(_name(second)):
        return True
    if first.label is Kind.VALUE or second.label is not Kind.VALUE:
        return False
    if first.table.titles:
        return first.label in NAMES and (is_typed or is_unit(first.cells[0]))
    # Titles may be numbers, such as depths, but then no text or date stands among them.
    has_text = any(read_numeral(cell.replace(",", ""), ".") is None for cell in first.cells[1:])
    return not (first.cells[0] and first.cell) or (first.label in NAMES and not has_text)


def _is_set_off(row: Row, last: Row, labels: set[Kind]) -> bool:
    """Unlike the rows above it, it has no name, or a rule or a blank line above it."""
    if row.label not in NAMES:
        return row.label is Kind.GAP and Kind.GAP not in labels
    return row.is_apart and not last.is_apart and last.line is not row.table.first


def _is_sentence(row: Row) -> bool:
    """Such as `0 errors` or `CPU time 12.5`: it has words where the first row has numbers."""
    first = row.table.cells
    if row.cells.values != 1 or (row.table.delimiter != BLANKS and row.label is first.label):
        return False
    pairs = zip(row.cells.kinds[1:], first.kinds[1:], strict=False)
    return is_number(row.cell) and any(ours in NAMES and top is Kind.VALUE for ours, top in pairs)


def _is_sum(amount: float, total: float) -> bool:
    has_digits = float(f"{amount:.{SUM_DIGITS - 1}g}") != amount
    return has_digits and math.isclose(amount, total, rel_tol=10**-SUM_DIGITS)


def _amount(row: Row) -> float:
    return read_number(row.cell.replace(",", ".")) or 0.0


def _name(row: Row) -> str:
    return next(filter(None, row.cells[: row.table.place]), "")


def _doubt(row: Row, what: str, key: str) -> ValueError:
    return ValueError(
        f"line {row.line.number} is unlike the other rows, and may hold {what}: {row.line.quoted}; "
        f"add {key} to leave it out, or labels = true to read it"
    )
