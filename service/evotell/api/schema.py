"""The OpenAPI schema, with what FastAPI leaves out of it."""

from typing import Any

from fastapi import FastAPI

# Pydantic writes its own name for a bound that follows a validator.
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def complete_schema(app: FastAPI) -> None:
    generated = app.openapi

    def openapi() -> dict[str, Any]:
        schema = _with_standard_numbers(generated())
        # The middleware checks the tokens, so FastAPI does not know of them by itself.
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return {**schema, "security": [{"token": []}, {}]}

    app.openapi = openapi  # type: ignore[method-assign]


def _with_standard_numbers(node: Any) -> Any:
    if isinstance(node, list):
        return [_with_standard_numbers(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("type") not in ("number", "integer"):
        return {key: _with_standard_numbers(item) for key, item in node.items()}
    number = {_BOUNDS.get(key, key): item for key, item in node.items()}
    if node["type"] == "number":
        return number
    # Without a format, a generated client takes 32 bits, which ids and seeds outgrow.
    bounds = {key: int(number[key]) for key in _BOUNDS.values() if key in number}
    return number | bounds | {"format": "int64"}
