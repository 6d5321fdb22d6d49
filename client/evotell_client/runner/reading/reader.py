"""One output: where it is found, and which of the numbers there is taken."""

import json
import logging
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from evotell_client.errors import SetupError
from evotell_client.numbers import read_number
from evotell_client.protocol import limits
from evotell_client.protocol.fields import quote
from evotell_client.runner.options import Read
from evotell_client.runner.reading.columns import cells, curve
from evotell_client.runner.reading.matches import NoValueError, OutputError, Reading
from evotell_client.runner.reading.patterns import all_matches, last_match
from evotell_client.runner.reading.text import windows
from evotell_client.sheets.numerals import NOT_A_NUMBER
from evotell_client.sheets.rows import Span

log = logging.getLogger("evotell_client")


@dataclass(frozen=True)
class Found:
    amount: float | list[float] | dict[str, Any]
    line: str  # that it came from; the first, if it came from many
    span: Span | None = None  # the rows, if it came from a table


class Reader:
    """`name` is what errors call its pattern."""

    def __init__(self, read: Read, name: str) -> None:
        self._read, self._name = read, name
        self._take = "all" if read.is_series else read.take or "last"
        try:
            self._pattern = re.compile(read.pattern, re.MULTILINE) if read.pattern else None
        except re.error as error:
            raise SetupError(f"{name} is not a regular expression: {error}") from None
        self._has_warned = False

    def read(self, path: Path) -> Found:
        if column := self._read.column:
            span = Span()
            if self._read.at:
                return Found(*curve(path, column, self._read, span), span)
            return replace(self._taken(cells(path, column, self._read, span)), span=span)
        if not self._pattern:
            return _last_line(path)
        if self._take == "last":
            return self._taken([last_match(path, self._pattern, self._name)])
        return self._taken(all_matches(path, self._pattern, self._name))

    def _taken(self, readings: Iterable[Reading]) -> Found:
        if self._take in ("first", "last"):  # The other numbers do not matter.
            readings = islice(readings, 1) if self._take == "first" else deque(readings, 1)
        numbers = self._numbers(readings)
        if self._take in ("min", "max", "max_abs"):
            size = {"min": float.__neg__, "max": float, "max_abs": abs}[self._take]
            number, line = max(numbers, key=lambda pair: size(pair[0]))
            return Found(abs(number) if self._take == "max_abs" else number, line)
        (total, line), count = next(numbers), 1
        if self._take == "all":
            rest = [number for number, _ in islice(numbers, limits.SERIES_LENGTH)]
            if len(rest) == limits.SERIES_LENGTH:
                raise OutputError(f"a series may have at most {limits.SERIES_LENGTH} numbers")
            return Found([total, *rest], line)
        for number, _ in numbers:
            total, count = total + number, count + 1
        return Found(total / count if self._take == "mean" else total, line)

    def _numbers(self, readings: Iterable[Reading]) -> Iterator[tuple[float, str]]:
        """At least one. A series may hold a NaN, which is harmless where nothing was measured."""
        for reading in readings:
            is_gap = not reading.text or NOT_A_NUMBER.fullmatch(reading.text)
            number = (
                math.nan
                if is_gap and self._take == "all"
                else _number(reading.text, reading.advice)
            )
            if reading.suffix and not self._has_warned:
                self._has_warned = True
                log.warning("read %s from %s", reading.text, quote(reading.text + reading.suffix))
            yield number, reading.line


def _last_line(path: Path) -> Found:
    text = ""
    for window in windows(path):
        text = window.text.strip() or text
    line = text.rpartition("\n")[2].strip()
    if line.endswith("}"):
        for candidate in (line, text):  # A file may hold one object on many lines.
            try:
                return Found(dict(json.loads(candidate)), candidate)
            except (ValueError, RecursionError):
                continue
    return Found(_number(line), line)


def _number(text: str, advice: str = "") -> float:
    number = read_number(text)
    if number is not None and math.isfinite(number):
        return number
    if not text:
        raise NoValueError(f'expected a number, got "" (nothing at all){advice}')
    hint = "; a comma is ambiguous, so print a decimal point" if re.search(r"\d,\d", text) else ""
    error = NoValueError if number is not None or NOT_A_NUMBER.fullmatch(text) else OutputError
    raise error(f"expected a finite number, got {quote(text, 200)}{advice}{hint}")
