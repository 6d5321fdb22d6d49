"""One column of a table that a simulator has written."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from evotell_client.numbers import read_number
from evotell_client.protocol.fields import quote
from evotell_client.runner.reading.matches import NOT_A_NUMBER, OutputError, Reading
from evotell_client.runner.reading.text import lines

_COMMENT = re.compile(r"\s*(?:[#%!]+|//)")
_RULE = re.compile(r"[-=_+|\s]*")
_DECIMAL_COMMAS = re.compile(r".*\d +[-+]?\d")  # Spaces part these cells, so the commas do not.


def cells(path: Path, column: str | int) -> Iterator[Reading]:
    """The table begins at the line with the column's title, or else at the first row of numbers.

    Every row must have as many cells as that line: fields that touch would shift the columns.
    """
    rows = enumerate(lines(path), 1)
    for _, line in rows:
        if start := _start(line, column):
            break
    else:
        kind = "is titled" if isinstance(column, str) else "of numbers has the number"
        raise OutputError(f"no column {kind} {quote(column)}")
    delimiter, first, index = start
    if isinstance(column, int):
        yield Reading(first[index], line)
    for number, line in rows:
        if _COMMENT.match(line) or _RULE.fullmatch(line):
            continue
        row = _split(line, delimiter)
        if isinstance(column, str) and row == first:  # The titles are repeated on each page.
            continue
        if len(row) != len(first):
            raise OutputError(
                f"line {number} has {len(row)} cells, and the table has {len(first)}: "
                f"{quote(line.strip(), 200)}"
            )
        yield Reading(row[index], line)


def _start(line: str, column: str | int) -> tuple[str | None, list[str], int] | None:
    """The delimiter, the line's cells, and the column's place, if the table begins here."""
    if isinstance(column, int):
        delimiter = next((mark for mark in ";\t," if mark in line.strip()), None)
        if delimiter == "," and _DECIMAL_COMMAS.match(line):
            delimiter = None
        row = _split(line, delimiter)
        is_row = len(row) >= column and not _COMMENT.match(line) and _is_numeric(row[column - 1])
        is_row = is_row and 2 * sum(map(_is_numeric, row)) >= len(row)
        return (delimiter, row, column - 1) if is_row else None
    text = _COMMENT.sub("", line, 1) if _COMMENT.match(line) else line
    for delimiter in (";", "\t", ",", None) if column in line else ():
        titles = _split(text, delimiter)
        if titles.count(column) > 1:
            raise OutputError(f"two columns are titled {quote(column)}; give its number")
        if column in titles:
            return delimiter, titles, titles.index(column)
    return None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]


def _is_numeric(cell: str) -> bool:
    """Also if it is a number that will be refused, since its row must not pass for a heading."""
    is_odd = NOT_A_NUMBER.fullmatch(cell) or re.fullmatch(r"[-+.\d][-+.,\deEdD]*\d", cell)
    return bool(is_odd) or read_number(cell) is not None
