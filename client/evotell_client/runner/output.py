"""Finds the result in what a simulator has written, in bounded memory."""

import codecs
import json
import logging
import math
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from evotell_client.numbers import read_number
from evotell_client.protocol.fields import quote
from evotell_client.runner.matches import Match, OutputError, Reading, read_match
from evotell_client.runner.missed_values import MissedValues

BLOCK = 1 << 20
OVERLAP = 1 << 16  # the longest text that a regular expression is sure to match
TAIL_BYTES = 1500

_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\([AB0])")  # colours, and other terminal codes
_LOOKS_LIKE_A_RESULT = re.compile(r"\d\.\d|[=:]\s*[-+]?\d+\s*$|^\s*[-+]?\d+\s*$")

log = logging.getLogger("evotell_client")


class Reader:
    """Takes the last match of `pattern`; without one, the last line, as a number or JSON."""

    def __init__(self, pattern: re.Pattern[str] | None) -> None:
        self._pattern = pattern
        self._has_warned = False

    def read(self, path: Path) -> float | dict[str, Any]:
        if not self._pattern:
            return _last_line(path)
        reading = _last_match(path, self._pattern)
        number = _number(reading.text)
        if reading.suffix and not self._has_warned:
            self._has_warned = True
            log.warning("read %s from %s", reading.text, quote(reading.text + reading.suffix))
        return number


def tail(path: Path) -> str:
    """The end of a log as plain text, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
            return _ESCAPES.sub("", file.read(TAIL_BYTES).decode(errors="replace")).strip()
    except OSError:
        return ""


def last_line_with_a_number(path: Path) -> str | None:
    return next(filter(_LOOKS_LIKE_A_RESULT.search, reversed(tail(path).splitlines())), None)


def _last_line(path: Path) -> float | dict[str, Any]:
    window = ""
    for text in _windows(path):
        window = text.strip() or window
    line = window.rpartition("\n")[2].strip()
    if line.endswith("}"):
        for candidate in (line, window):  # A file may hold one object on many lines.
            try:
                return dict(json.loads(candidate))
            except (ValueError, RecursionError):
                continue
    return _number(line)


def _number(text: str) -> float:
    number = read_number(text)
    if number is not None and math.isfinite(number):
        return number
    if not text:
        raise OutputError('expected a number, got "" (nothing at all)')
    hint = "; a comma is ambiguous, so print a decimal point" if re.search(r"\d,\d", text) else ""
    raise OutputError(f"expected a finite number, got {quote(text, 200)}{hint}")


def _last_match(path: Path, pattern: re.Pattern[str]) -> Reading:
    last: Match | None = None
    missed, ending = None, ""
    for window in _windows(path):
        ending, start = window.rstrip()[-200:] or ending, 0
        for match in deque(pattern.finditer(window), maxlen=1):
            last, missed, start = match, None, match.end()
        if last:
            found = MissedValues(last).last_in(window, start)
            missed = missed if found is None else found
    if last is None:
        raise OutputError(f"nothing matches --value; the output ends with {quote(ending, 250)}")
    if missed is not None:
        raise OutputError(
            f"the last value is {quote(missed)}, which --value passes over; (\\S+) matches any"
        )
    return read_match(last)


def _windows(path: Path) -> Iterator[str]:
    """The text in overlapping pieces of whole lines, with plain line ends and no colours."""
    with path.open("rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as text:
        carried = ""
        while block := text.read(BLOCK) + text.readline(BLOCK):
            window = carried + (_ESCAPES.sub("", block) if "\x1b" in block else block)
            yield window
            cut = max(len(window) - OVERLAP, 0)
            carried = window[window.rfind("\n", max(cut - OVERLAP, 0), cut) + 1 or cut :]
