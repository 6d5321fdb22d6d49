"""Compares this worker's deck with the one that made the study's results."""

import logging

from evotell_client.client import Study
from evotell_client.errors import NotFoundError, SetupError
from evotell_client.protocol.decks import Deck, DeckChanges
from evotell_client.protocol.fields import quote
from evotell_client.runner.options import RunnerOptions

log = logging.getLogger("evotell_client")


class DeckCheck:
    """Stops the worker if a file with placeholders has changed, and warns if anything else has.

    The flags say what to do at the start. They do not cover a change that comes later.
    """

    def __init__(self, study: Study, options: RunnerOptions) -> None:
        if options.keep_results and options.withdraw_results:
            raise SetupError("give either --keep-results or --withdraw-results")
        self._study, self._options = study, options
        self._is_first = True

    def check(self, deck: Deck) -> None:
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
                f"{quote(changes.filled, 300)} has changed since the study's results were made. "
                "Pass --keep-results if they still hold, or "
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
