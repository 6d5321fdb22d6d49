"""The messages by which a study knows which deck made its results."""

from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool

from evotell_client.protocol import limits
from evotell_client.protocol.fields import Name, Reply, Request, few_entries, storable


def _mended(text: object) -> object:
    """A file's name may be any bytes."""
    return storable(text) if isinstance(text, str) else text


_FewFiles = BeforeValidator(lambda digests: few_entries(digests, limits.DECK_FILES, "files"))
_Text = Annotated[Name, BeforeValidator(_mended)]
Digests = Annotated[dict[_Text, _Text], Field(max_length=limits.DECK_FILES), _FewFiles]


class Deck(Request):
    """A digest of each of a simulator's input files, by its name."""

    filled: Digests
    """The files with placeholders."""
    others: Digests = Field(default={})
    parameters: Annotated[list[_Text], Field(max_length=limits.PARAMETERS)] = Field(default=[])
    """Those that the placeholders name."""
    replace: StrictBool | None = None
    """Whether to take this deck if its `filled` files differ. Default: if no result is affected."""


class DeckChanges(Reply):
    """The files that differ from those that made the study's results."""

    accepted: bool
    """Whether this deck is now the study's."""
    filled: list[str]
    others: list[str]
