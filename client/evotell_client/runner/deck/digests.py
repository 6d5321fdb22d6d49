"""Digests of a simulator's files and settings. The server sees neither those nor the command."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from evotell_client.protocol import limits
from evotell_client.protocol.decks import Deck
from evotell_client.runner.deck.template import Template
from evotell_client.runner.options import RunnerOptions

COMMAND, CASES = "the command, or how its result is read", "[simulator.cases]"
WHOLE_UP_TO = 1 << 28  # bytes; of a larger file, the size and both ends are compared
_END = 1 << 20


def describe_deck(
    template: Template, shared: Iterable[Path], options: RunnerOptions, parameters: Iterable[str]
) -> Deck:
    filled = {
        str(place): digest(form.text.encode())
        for place, (form, _) in template.forms.items()
        if form.names
    }
    files = _by_name(shared) | {
        str(place): source
        for place, source in template.paths.items()
        if str(place) not in filled and source.is_file()
    }
    settings = [options.commands, options.value, str(options.output), sorted(options.read.items())]
    if options.cases:
        filled[CASES], settings = digest(ascii(options.cases).encode()), [*settings, CASES]
        filled |= {
            f"over or case of {name}": digest(ascii([read.over, read.case]).encode())
            for name, read in options.read.items()
        }
    others = {COMMAND: digest(repr(settings).encode())}
    others |= {name: _digest_of_file(path) for name, path in sorted(files.items())}
    return Deck(
        filled=_few(filled), others=_few(others), parameters=sorted(parameters), replace=None
    )


def _by_name(paths: Iterable[Path]) -> dict[str, Path]:
    """A folder may differ between machines, so it is named only where two files share a name."""
    paths = list(paths)
    counts = Counter(path.name for path in paths)
    return {f"{p.parent.name}/{p.name}" if counts[p.name] > 1 else p.name: p for p in paths}


def _few(digests: dict[str, str]) -> dict[str, str]:
    items = [(name[-limits.NAME_LENGTH :], digest) for name, digest in digests.items()]
    if len(items) > limits.DECK_FILES:
        rest = sorted(items[limits.DECK_FILES - 1 :])
        items = [*items[: limits.DECK_FILES - 1], ("further files", digest(ascii(rest).encode()))]
    return dict(items)


def digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:32]


def _digest_of_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            if (size := path.stat().st_size) <= WHOLE_UP_TO:
                return hashlib.file_digest(file, "sha256").hexdigest()[:32]
            first = file.read(_END)
            file.seek(size - _END)
            return digest(b"%d%b%b" % (size, first, file.read(_END)))
    except PermissionError:  # A program may be executable without being readable.
        return "unreadable"
