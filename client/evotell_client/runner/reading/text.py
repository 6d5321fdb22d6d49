"""A simulator's files as plain text: in pieces, line by line, or only their ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

BLOCK = 1 << 20
OVERLAP = 1 << 16  # the longest text that a regular expression is sure to match
TAIL_BYTES = 1500

_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\([AB0])")  # colours, and other terminal codes
_AS_WINDOWS = "evotell-cp1252"
_LOOKS_LIKE_A_RESULT = re.compile(r"\d\.\d|[=:]\s*[-+]?\d+\s*$|^\s*[-+]?\d+\s*$")


@dataclass(frozen=True)
class Window:
    text: str
    own: int  # The text from here on is also the start of the next window.


def windows(path: Path) -> Iterator[Window]:
    """The text in overlapping pieces of whole lines, with plain line ends and no colours."""
    with _opened(path) as file:
        text = ""
        while block := file.read(BLOCK) + file.readline(BLOCK):
            if text:
                cut = max(len(text) - OVERLAP, 0)
                own = text.rfind("\n", max(cut - OVERLAP, 0), cut) + 1 or cut
                yield Window(text, own)
                text = text[own:]
            text += _plain(block)
        yield Window(text, len(text) + 1)


def lines(path: Path) -> Iterator[str]:
    """Bytes that are no UTF-8 are taken to be from Windows, as a title may have such letters."""
    with _opened(path, errors=_AS_WINDOWS) as file:
        while line := file.readline(16 * BLOCK):
            yield _plain(line).rstrip("\n")


def line_at(text: str, place: int) -> str:
    end = text.find("\n", place)
    return text[text.rfind("\n", 0, place) + 1 : end if end >= 0 else None]


def tail(path: Path) -> str:
    """The end of a log, or nothing if it cannot be read."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
            return _plain(file.read(TAIL_BYTES).decode(errors="replace")).strip()
    except OSError:
        return ""


def last_line_with_a_number(path: Path) -> str | None:
    return next(filter(_LOOKS_LIKE_A_RESULT.search, reversed(tail(path).splitlines())), None)


def _opened(path: Path, errors: str = "replace") -> TextIO:
    with path.open("rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors=errors)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _plain(text: str) -> str:
    return _ESCAPES.sub("", text) if "\x1b" in text else text
