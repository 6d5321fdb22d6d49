"""The matches of a pattern in a file. `name` is what errors call the pattern."""

import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from evotell_client.protocol.fields import quote
from evotell_client.runner.reading.matches import (
    Match,
    NoValueError,
    OutputError,
    Reading,
    read_match,
)
from evotell_client.runner.reading.missed_values import MissedValues
from evotell_client.runner.reading.text import tail, windows
from evotell_client.sheets.numerals import NOT_A_NUMBER


def last_match(path: Path, pattern: re.Pattern[str], name: str) -> Reading:
    last: Match | None = None
    missed, ending = None, ""
    for window in windows(path):
        ending, start = window.text.rstrip()[-200:] or ending, 0
        for match in deque(pattern.finditer(window.text), maxlen=1):
            last, missed, start = match, None, match.end()
        if last:
            found = MissedValues(last).last_in(window.text, start)
            missed = missed if found is None else found
    if last is None:
        raise _no_match(name, ending)
    _refuse(missed, "the last value", name)
    return read_match(last)


def all_matches(path: Path, pattern: re.Pattern[str], name: str) -> Iterator[Reading]:
    """A value that the pattern passes over, such as a NaN, is an error wherever it stands."""
    first = next((m for window in windows(path) if (m := pattern.search(window.text))), None)
    if first is None:
        raise _no_match(name, tail(path)[-200:])
    missed, start = MissedValues(first), 0
    for window in windows(path):
        end = len(window.text)
        for match in pattern.finditer(window.text, start):
            if match.start() >= window.own:
                end = match.start()
                break
            _refuse(missed.between(window.text, start, match.start()), "a value", name)
            yield read_match(match)
            start = match.end()
        _refuse(missed.between(window.text, start, end), "a value", name)
        start = max(start - window.own, 0)


def _no_match(name: str, ending: str) -> OutputError:
    words = " ".join(ending.split())
    return OutputError(f"nothing matches {name}; the output ends with {quote(words, 250)}")


def _refuse(missed: str | None, which: str, name: str) -> None:
    if missed is not None:
        error = NoValueError if NOT_A_NUMBER.fullmatch(missed) else OutputError
        raise error(f"{which} is {quote(missed)}, which {name} passes over; (\\S+) matches any")
