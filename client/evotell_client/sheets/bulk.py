"""Long runs of rows that hold only plain numbers, which need none of the scanner's care."""

import re
from collections.abc import Sequence
from functools import lru_cache
from operator import lt

from evotell_client.sheets.cells import BLANKS, Line

MOST_LINES = 10_000  # that are held at once

_NUMBER = r"-?\d{1,20}+(?:\.\d{1,30}+)?+(?:[eE][-+]?\d{1,3}+)?+"
_DATE = r"\d{4}-\d\d-\d\d(?:T\d\d:\d\d(?::\d\d)?Z?)?"


@lru_cache(maxsize=16)
def plain_row(delimiter: str, width: int) -> re.Pattern[str]:
    cell, gap = f"(?:{_NUMBER}|{_DATE})", re.escape(delimiter) + " *+"
    gap = r"[ \t]++" if delimiter == BLANKS else gap
    return re.compile(rf" *+{cell}(?:{gap}{cell}){{{width - 1}}}[ \t]*+", re.ASCII)


def column(lines: Sequence[Line], delimiter: str, place: int) -> list[str]:
    mark = None if delimiter == BLANKS else delimiter
    return [line.text.split(mark)[place].strip() for line in lines]


def is_rising(lines: Sequence[Line], delimiter: str) -> bool:
    """In the first column."""
    cells = column(lines, delimiter, 0)
    try:
        numbers = list(map(float, cells))
    except ValueError:
        return all(map(lt, cells, cells[1:]))
    return all(map(lt, numbers, numbers[1:]))
