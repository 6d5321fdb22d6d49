"""Finds the result in what a simulator has written, in bounded memory."""

import codecs
import json
import math
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from evotell_client.numbers import NUMBER, read_number
from evotell_client.protocol.fields import quote

BLOCK = 1 << 20
OVERLAP = 1 << 16  # the longest text that a regular expression is sure to match
STDERR_SHOWN = 1500

_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\([AB0])")  # colours, and other terminal codes
_NO_NUMBER = r"[ \t]*((?i:[-+]?(?:nan|inf|infinity))\b|\*{3,})"
_NUMERAL = re.compile(rf"(?<![\w.,])(?:[-+]?[0-9]+(?:,[0-9]+)+[\w.]*)|{NUMBER.pattern}", re.VERBOSE)


class OutputError(Exception):
    """There is no usable result."""


def read_result(path: Path, pattern: re.Pattern[str] | None) -> float | dict[str, Any]:
    """The last match of `pattern`; without one, the last line, as a number or a JSON object."""
    if pattern:
        return _number(_last_match(path, pattern))
    window = ""
    for text in _windows(path):
        window = text.strip() or window
    line = window.rpartition("\n")[2].strip()
    if line.endswith("}"):
        for candidate in (line, window):  # a file may hold one object on many lines
            try:
                return dict(json.loads(candidate))
            except (ValueError, RecursionError):
                continue
    return _number(line)


def tail(path: Path) -> str:
    """The end of a log, as plain text."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - STDERR_SHOWN, 0))
        return _ESCAPES.sub("", file.read(STDERR_SHOWN).decode(errors="replace")).strip()


def _number(text: str) -> float:
    number = read_number(text)
    if number is not None and math.isfinite(number):
        return number
    if not text:
        raise OutputError('expected a number, got "" (nothing at all)')
    hint = "; a comma is ambiguous, so print a decimal point" if re.search(r"\d,\d", text) else ""
    raise OutputError(f"expected a finite number, got {quote(text, 200)}{hint}")


def _last_match(path: Path, pattern: re.Pattern[str]) -> str:
    """A pattern of digits passes over a `nan`; an earlier iteration's number must not count."""
    last, label, ending = None, "", ""
    for window in _windows(path):
        ending = window.rstrip() or ending
        start = 0
        for match in deque(pattern.finditer(window), maxlen=1):
            last, start = _uncut(match), match.end()
            label = window[match.start() : _span(match)[0]].strip()
        if label and (diverged := re.compile(re.escape(label) + _NO_NUMBER).search(window, start)):
            last = diverged[1]
    if last is None:
        raise OutputError(
            f"nothing matches --value; the output ends with {quote(ending[-200:], 250)}"
        )
    return last


def _span(match: re.Match[str]) -> tuple[int, int]:
    """Of the first group that took part, or of the whole match."""
    groups = [index for index, group in enumerate(match.groups(), 1) if group is not None]
    return match.span(groups[0] if groups else 0)


def _uncut(match: re.Match[str]) -> str:
    """The match's first group, widened where a pattern like `[0-9.]+` stops inside `1.0D+7`."""
    text = match.string
    start, end = _span(match)
    line = text.rfind("\n", 0, start) + 1
    for numeral in _NUMERAL.finditer(text, line, end + 100):
        if numeral.start() <= start < end <= numeral.end():
            # An end that the pattern has pinned down with further text stays where it is.
            start = numeral.start() if start == match.start() else start
            end = numeral.end() if end == match.end() else end
            break
    return text[start:end].strip()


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
