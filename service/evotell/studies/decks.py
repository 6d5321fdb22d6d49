"""A study remembers the deck that made its results, so that another cannot add to them unseen."""

from evotell.store import studies, trials
from evotell.studies.study import Study
from evotell_client.protocol.decks import Deck, DeckChanges


def register(study: Study, deck: Deck) -> DeckChanges:
    stored = studies.deck(study.db, study.row.id)
    known = Deck(**stored) if stored and _has_own_results(study) else deck
    names = known.filled.keys() | deck.filled.keys()
    filled = sorted(name for name in names if known.filled.get(name) != deck.filled.get(name))
    # A file that is only new is left out: results and notes gather beside a template.
    others = sorted(name for name in known.others if known.others[name] != deck.others.get(name))
    accepted = deck.replace or not filled
    if accepted:
        studies.set_deck(study.db, study.row.id, deck.model_dump(exclude={"replace"}))
    return DeckChanges(accepted=accepted, filled=filled, others=others)


def _has_own_results(study: Study) -> bool:
    """Whether any simulation has succeeded or may yet. Until then the deck is being mended."""
    return bool(study.live_leases()) or trials.has_own_result(study.db, study.row.id)
