"""Compares this worker's deck with the one that made the study's results."""

import hashlib
import logging
from pathlib import Path

from evotell_client.client import Study
from evotell_client.errors import NotFoundError, SetupError
from evotell_client.protocol import limits
from evotell_client.protocol.decks import Deck
from evotell_client.protocol.fields import quote
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.simulator import Simulator

COMMAND = "the command, --value or --output"
WHOLE_UP_TO = 1 << 28  # bytes; of a larger file, the size and both ends are compared
_END = 1 << 20

log = logging.getLogger("evotell_client")


def check_deck(study: Study, simulator: Simulator, options: RunnerOptions) -> None:
    """Stop if a file with placeholders has changed, and warn if anything else has."""
    try:
        changes = study._register_deck(_describe(simulator, options))
    except NotFoundError:  # The server is older than this worker, and keeps no decks.
        return
    if not changes.accepted:
        raise SetupError(
            f"{quote(changes.filled, 300)} of the template has changed since the study's results "
            "were made, so they may no longer hold. Pass --keep-results if they do"
        )
    if changed := changes.filled + changes.others:
        log.warning(
            "changed since the study's earlier results, which still count: %s", quote(changed, 300)
        )


def _describe(simulator: Simulator, options: RunnerOptions) -> Deck:
    """Only digests are sent: the server sees neither the files nor the command."""
    template = simulator.template
    filled = {
        str(place): _digest(form.text.encode()) for place, (form, _) in template.forms.items()
    }
    files = {path.name: path for path in simulator.shared.files} | {
        str(place): source
        for place, source in template.paths.items()
        if place not in template.forms and source.is_file()
    }
    others = {
        COMMAND: _digest(repr([options.command, options.value, str(options.output)]).encode())
    }
    others |= {name: _digest_of_file(path) for name, path in sorted(files.items())}
    return Deck(filled=_few(filled), others=_few(others), replace=options.keep_results)


def _few(digests: dict[str, str]) -> dict[str, str]:
    items = [(name[-limits.NAME_LENGTH :], digest) for name, digest in digests.items()]
    if len(items) > limits.DECK_FILES:
        rest = sorted(items[limits.DECK_FILES - 1 :])
        items = [*items[: limits.DECK_FILES - 1], ("further files", _digest(ascii(rest).encode()))]
    return dict(items)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()[:32]


def _digest_of_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            if (size := path.stat().st_size) <= WHOLE_UP_TO:
                return hashlib.file_digest(file, "sha256").hexdigest()[:32]
            first = file.read(_END)
            file.seek(size - _END)
            return _digest(b"%d%b%b" % (size, first, file.read(_END)))
    except PermissionError:  # A program may be executable without being readable.
        return "unreadable"
