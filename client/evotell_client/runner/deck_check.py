"""Compares this worker's deck with the one that made the study's results."""

import hashlib
import logging
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from evotell_client.client import Study
from evotell_client.errors import NotFoundError, SetupError
from evotell_client.protocol import limits
from evotell_client.protocol.decks import Deck, DeckChanges
from evotell_client.protocol.fields import quote
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.simulator import Simulator
from evotell_client.runner.workplace import Workplace

COMMAND = "the command, or how its result is read"
WHOLE_UP_TO = 1 << 28  # bytes; of a larger file, the size and both ends are compared
_END = 1 << 20

log = logging.getLogger("evotell_client")


class DeckCheck:
    """Stops the worker if a file with placeholders has changed, and warns if anything else has.

    The flags say what to do at the start. They do not cover a change that comes later.
    """

    def __init__(self, study: Study, options: RunnerOptions, workplace: Workplace) -> None:
        if options.keep_results and options.withdraw_results:
            raise SetupError("give either --keep-results or --withdraw-results")
        self._study, self._options, self._workplace = study, options, workplace
        self._is_first = True

    def check(self, simulator: Simulator) -> None:
        deck = _describe(simulator, self._options, self._workplace)
        is_first, self._is_first = self._is_first, False
        try:
            changes = self._register(
                deck, (self._options.keep_results or None) if is_first else False
            )
        except NotFoundError:  # The server is older than this worker, and keeps no decks.
            return
        changed = quote(changes.filled + changes.others, 300)
        if is_first and self._options.withdraw_results and (changes.filled or changes.others):
            # Other workers may take trials in between, which the second call withdraws.
            count = self._study.withdraw(all=True).withdrawn
            self._register(deck, True)
            count += self._study.withdraw(all=True).withdrawn
            log.warning("%s has changed, so %d trials are withdrawn", changed, count)
        elif not changes.accepted:
            raise SetupError(
                f"{quote(changes.filled, 300)} of the template has changed since the study's "
                "results were made. Pass --keep-results if they still hold, or "
                "--withdraw-results if they do not"
            )
        elif changes.filled and not (is_first and self._options.keep_results):
            log.warning(
                "%s has changed for an added parameter. If anything else in it has changed too, "
                "the earlier results no longer hold and should be withdrawn",
                changed,
            )
        elif is_first and (changes.filled or changes.others):
            log.warning(
                "%s has changed since the study's earlier results, which still count. If they no "
                "longer hold, use: evotell withdraw %s --all",
                changed,
                self._study.name,
            )

    def _register(self, deck: Deck, replace: bool | None) -> DeckChanges:
        return self._study._register_deck(deck.model_copy(update={"replace": replace}))


def _describe(simulator: Simulator, options: RunnerOptions, workplace: Workplace) -> Deck:
    """Only digests are sent: the server sees neither the files nor the command."""
    template = simulator.template
    filled = {
        str(place): _digest(form.text.encode())
        for place, (form, _) in template.forms.items()
        if form.names
    }
    files = _by_name(workplace.shared.files) | {
        str(place): source
        for place, source in template.paths.items()
        if str(place) not in filled and source.is_file()
    }
    settings = [options.commands, options.value, str(options.output), sorted(options.read.items())]
    others = {COMMAND: _digest(repr(settings).encode())}
    others |= {name: _digest_of_file(path) for name, path in sorted(files.items())}
    return Deck(
        filled=_few(filled), others=_few(others), parameters=sorted(simulator.names), replace=None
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
