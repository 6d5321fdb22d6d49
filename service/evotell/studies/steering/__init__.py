"""What people do to a running study. Each call is safe to repeat, and leaves a record."""

from evotell.studies.steering.decks import register_deck
from evotell.studies.steering.points import enqueue, withdraw
from evotell.studies.steering.updates import preview, update

__all__ = ["enqueue", "preview", "register_deck", "update", "withdraw"]
