"""Finds a later value that the user's pattern has passed over.

A pattern of digits does not match the `NaN` of a last iteration, so its last match would be an
earlier iteration's number. Each suspect is replaced by that number, to see if it then matches.
"""

import re
from collections import deque
from collections.abc import Iterator

from evotell_client.runner.matches import NOT_A_NUMBER, NUMERAL, Match, value_span

MOST_LINES = 100  # that are tried in each piece of the output
LONGEST_LINE = 2000


class MissedValues:
    """Looks for what stands where `match` has its value."""

    def __init__(self, match: Match) -> None:
        text, (start, end) = match.string, value_span(match)
        label = text[match.start() : start]
        self._pattern, self._number = match.re, text[start:end]
        self._gaps = {"", " ", label[len(label.rstrip(" \t")) :]}
        self._lines_before, self._lines_after = (
            label.count("\n"),
            text.count("\n", end, match.end()),
        )
        self._has_label = bool(label.strip())
        self._word = max(re.findall(r"[^\W\d]{2,}|\b[^\W\d]\b", label), key=len, default="")
        self._width = len(_line_at(text, start))

    def last_in(self, text: str, start: int) -> str | None:
        """The last of them after `start`."""
        for begin in reversed(self._lines_to_try(text, start)):
            lines = text[begin : begin + LONGEST_LINE].split("\n")
            passage = "\n".join([*lines[: self._lines_before + self._lines_after + 1], ""])
            for suspect in self._suspects(passage, max(start - begin, 0)):
                if self._would_match(passage, suspect):
                    return suspect[0]
        return None

    def _lines_to_try(self, text: str, start: int) -> list[int]:
        """Where they begin: those with the label's word, or else the next and those with a NaN."""
        sign = re.compile(re.escape(self._word)) if self._word else NOT_A_NUMBER
        places = [found.start() for found in deque(sign.finditer(text, start), MOST_LINES)]
        starts = {text.find("\n", start) + 1 or len(text)}
        for place in places:
            for _ in range(self._lines_before + 1):
                starts.add(place := text.rfind("\n", 0, place) + 1)
                place = max(place - 1, 0)
        return sorted(starts)

    def _suspects(self, passage: str, start: int) -> Iterator[Match]:
        for token in NOT_A_NUMBER.finditer(passage, start):
            line = _line_at(passage, token.start())
            is_row = len(line) == self._width or re.fullmatch(r"[\W\deE]*\d[\W\deE]*", line)
            if self._has_label or is_row or "*" not in token[0]:  # Stars also draw banners.
                yield token
        for token in NUMERAL.finditer(passage, start) if self._has_label else ():
            if self._word or not token[0].isdigit():  # Without a word, a count may look like a row.
                yield token

    def _would_match(self, passage: str, suspect: Match) -> bool:
        before, after = (
            NOT_A_NUMBER.sub(lambda _: self._number, part)
            for part in (passage[: suspect.start()], passage[suspect.end() :])
        )
        for head in {before, *(before.rstrip(" \t") + gap for gap in self._gaps)}:
            for match in self._pattern.finditer(head + self._number + after):
                if value_span(match)[0] == len(head):
                    return True
        return False


def _line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : end if end >= 0 else None]
