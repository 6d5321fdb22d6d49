"""Errors on the wire (RFC 9457), and the words for a request that breaks a rule."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from evotell_client.protocol.fields import Reply, quote
from evotell_client.protocol.spelling import keys_at, likely_fix

MEDIA_TYPE = "application/problem+json"

_MOST_SHOWN = 5
_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_AMOUNT_TYPES = ("number", "series", "other")
_PARAMETER_TYPES = ("float", "int", "choice")


class ProblemDetails(Reply):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """Names the field, the value received and the rule."""


def explain(
    errors: Sequence[Mapping[str, Any]],
    document: object,
    skip: int = 0,
    model: type[BaseModel] | None = None,
) -> str:
    """Put Pydantic's complaints about `document` in one line, less the start of each path.

    Given the `model`, it suggests what an unknown key was meant to be.
    """
    parts = [
        f"{_place(error['loc'][skip:], document)}: {_rule(error)}{_hint(error, model)}"
        for error in errors[:_MOST_SHOWN]
    ]
    if len(errors) > _MOST_SHOWN:
        parts.append(f"and {len(errors) - _MOST_SHOWN} more")
    return "; ".join(parts)


def _hint(error: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    if not model or error["type"] not in _UNKNOWN_KEY:
        return ""
    *path, key = error["loc"]
    if key == "choices" and path[-1:] != ["choice"]:
        return ' (it needs type = "choice")'
    return f" ({likely_fix(str(key), keys_at(model.model_json_schema(), path))})"


def _place(path: Sequence[str | int], node: Any) -> str:
    """Spell a path as `parameters[1] "skin".low`."""
    if len(path) > 2 and path[0] == "parameters" and path[2] in _PARAMETER_TYPES:
        path = [*path[:2], *path[3:]]  # Pydantic adds the member of the union that it tried
    path = [
        step
        for at, step in enumerate(path)
        if not (at > 1 and step in _AMOUNT_TYPES and path[at - 1] != "outputs")
    ]
    place = ""
    for step in path:
        if isinstance(step, str):
            node = node.get(step) if isinstance(node, dict) else None
            place += "." + (step if step.isidentifier() and len(step) < 80 else quote(step))
        else:
            node = node[step] if isinstance(node, list | tuple) else node
            name = node.get("name") if isinstance(node, dict) else getattr(node, "name", None)
            place += f"[{step}] {quote(name)}" if isinstance(name, str) else f"[{step}]"
    return place.removeprefix(".") or "body"


def _rule(error: Mapping[str, Any]) -> str:
    match error["type"]:
        case "value_error":
            return str(error["ctx"]["error"])
        case "missing":
            return "is required"
        case kind if kind in _UNKNOWN_KEY:
            rule = "is not a known field"
        case "model_type" | "model_attributes_type" | "dataclass_type" | "dict_type":
            rule = "must be an object"
        case _:
            rule = error["msg"].replace("Input should", "must")
    return f"{rule[0].lower()}{rule[1:]}, got {quote(error['input'])}"
