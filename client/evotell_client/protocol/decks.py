"""The messages by which a study knows which deck made its results."""

from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool

from evotell_client.protocol import limits
from evotell_client.protocol.fields import Name, Reply, Request, storable


def _mended(text: object) -> object:
    """A file's name may be any bytes."""
    return storable(text) if isinstance(text, str) else text


_Text = Annotated[Name, BeforeValidator(_mended)]
Digests = Annotated[dict[_Text, _Text], Field(max_length=limits.DECK_FILES)]


class Deck(Request):
    """A digest of each of a simulator's input files, by its name."""

    filled: Digests
    """The files with placeholders."""
    others: Digests = Field(default={})
    replace: StrictBool = False
    """Take this deck even if the study has results from one with other `filled` files."""


class DeckChanges(Reply):
    """The files that differ from those that made the study's results."""

    accepted: bool
    """Whether this deck is now the study's."""
    filled: list[str]
    others: list[str]
