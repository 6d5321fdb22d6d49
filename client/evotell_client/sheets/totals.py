"""Rows that have the form of the others, and may still hold a total, units or a caption."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from evotell_client.sheets.cells import BLANKS, NAMES, Kind, is_unit, kind_of
from evotell_client.sheets.numerals import read_numeral
from evotell_client.sheets.rows import Row, ending_at

_SUMMARY = re.compile(
    r"""\W*(?: (?:grand\ |sub-?)?tot(?:als?|ale|aal|alt)? | sums? | mean | average | avg | median
             | overall | std\w* | st\.?\ ?dev | standard\ dev\w* | elapsed | minimum | maximum
             | (?:ins)?gesamt\w* | summ?[ea] | mittel(?:wert)? | durchschnitt | somm?[ea] | moyenne
             | promedio | razem | celkem | итого | всего | 合计 | 合計 | Σ )(?![\w-])
      | (?:min|max|all|rms|count|runtime|media)\W*$""",
    re.IGNORECASE | re.VERBOSE,
)


def without_doubt(rows: Iterator[Row], *, is_typed: bool) -> Iterator[Row]:
    """The rows of one table, unless one is unlike the others.

    In what a program prints, a name may stand in the midst of numbers if the table has more than
    two columns. EPANET, for one, lists nodes with names among those with numbers.
    """
    head = list(islice(rows, 2))
    first, table = head[0], head[0].table
    if len(head) > 1 and table.place and _may_be_heading(*head, is_typed=is_typed):
        raise _doubt(first, "a caption or units", f"after = {first.line.number}")
    yield first
    labels = {kind_of(first.cells[0])}
    has_totals = _is_summary(first)  # Then the table is a list of them.
    is_bare_pair = table.width == 2 and table.place and not table.titles
    odd: Row | None = None  # the first of the odd rows with which the table ends so far
    for row in chain(head[1:], rows):
        label = kind_of(row.cells[0])
        if label is Kind.VALUE and is_bare_pair and labels.issubset(NAMES):
            raise _doubt(first, "a caption", f"after = {row.line.number - 1}")
        if label is Kind.VALUE or not table.place or not any(row.cells):
            is_odd = table.delimiter == BLANKS and _is_sentence(row, first)
        else:
            is_strict = is_typed or table.width == 2 or row.is_apart
            is_stranger = label in NAMES and labels == {Kind.VALUE} and is_strict
            if is_stranger or (_is_summary(row) and not has_totals):
                raise _doubt(row, "a total", ending_at(row.line))
            is_odd = _is_odd(row, first, labels) and not (odd and label is Kind.GAP)
        if is_odd:
            odd = odd or row
        elif any(row.cells):
            labels |= {label, kind_of(odd.cells[0])} if odd else {label}
            odd = None
        yield row
    if odd:
        raise _doubt(odd, "a total", ending_at(odd.line))


def _may_be_heading(first: Row, second: Row, *, is_typed: bool) -> bool:
    label = first.cells[0]
    if kind_of(label) is Kind.VALUE or kind_of(second.cells[0]) is not Kind.VALUE:
        return False
    is_name = kind_of(label) in NAMES
    if first.table.titles:
        return is_name and (is_typed or is_unit(label))
    # Titles may be numbers, such as depths, but then no text or date stands among them.
    has_text = any(read_numeral(cell.replace(",", ""), ".") is None for cell in first.cells[1:])
    return not (label and first.cell) or (is_name and not has_text)


def _is_summary(row: Row) -> bool:
    names = (cell for cell in row.cells[: row.table.place] if cell)
    return _SUMMARY.match(next(names, "")) is not None


def _is_odd(row: Row, first: Row, labels: set[Kind]) -> bool:
    """Whether it may be a footer, if it is the last row. Its first cell is no number."""
    label = kind_of(row.cells[0])
    if label not in NAMES:
        return label is Kind.GAP and label not in labels
    pairs = zip(row.cells[1:], first.cells[1:], strict=False)
    has_text = any(kind_of(a) in NAMES and kind_of(b) is Kind.VALUE for a, b in pairs)
    is_set_off = row.is_apart or Kind.CODE not in labels
    has_colon = ":" in row.cells[0] and ":" not in first.cells[0]
    return has_colon or (labels.isdisjoint(NAMES) and (is_set_off or has_text))


def _is_sentence(row: Row, first: Row) -> bool:
    """Such as `0 errors`."""
    has_numbers = len(first.cells) > 1 and kind_of(first.cells[1]) is Kind.VALUE
    return has_numbers and all(cell.isalpha() and kind_of(cell) in NAMES for cell in row.cells[1:])


def _doubt(row: Row, what: str, key: str) -> ValueError:
    return ValueError(
        f"line {row.line.number} is unlike the other rows, and may hold {what}: {row.line.quoted}; "
        f"add {key} to leave it out, or labels = true to read it"
    )
