"""What a key that a message does not know was probably meant to be."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any

from evotell_client.protocol.fields import quote

Schema = dict[str, Any]

_OTHER_WORDS = {"min": "low", "max": "high", "lower": "low", "upper": "high", "regex": "pattern"}
_OTHER_WORDS |= {"low": "min", "high": "max", "params": "parameters", "workers": "jobs"}


def likely_fix(key: str, known: Iterable[str]) -> str:
    words = list(dict.fromkeys(known))
    close = [word for word in words if word == _OTHER_WORDS.get(key)]
    if close := close or get_close_matches(key, words, 1):
        return f"did you mean {quote(close[0])}?"
    return f"the known ones are {', '.join(words)}"


def keys_at(root: Schema, path: Sequence[str | int]) -> list[str]:
    """The keys that a JSON schema allows in the object at the end of Pydantic's `path`."""
    nodes = list(_alternatives(root, root))
    for step in path:
        children = [
            node.get("items")
            if isinstance(step, int)
            else node.get("properties", {}).get(step, node.get("additionalProperties"))
            for node in nodes
        ]
        inner = [found for child in children if child for found in _alternatives(root, child)]
        nodes = inner or nodes  # A step may also name the member of a union that was tried.
    return [key for node in nodes for key in node.get("properties", ())]


def _alternatives(root: Schema, node: Schema) -> Iterator[Schema]:
    if "$ref" in node:
        yield from _alternatives(root, root["$defs"][node["$ref"].rpartition("/")[2]])
    for member in (*node.get("anyOf", ()), *node.get("oneOf", ())):
        yield from _alternatives(root, member)
    yield node
