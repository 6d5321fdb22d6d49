"""The Evotell service: an HTTP protocol, the `evotell` command, `connect` and `minimize`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evotell.library.connection import connect
    from evotell.library.minimizing import minimize

__all__ = ["connect", "minimize"]

_MODULES = {"connect": "connection", "minimize": "minimizing"}


def __getattr__(name: str) -> Any:
    """These are imported on first use, so that commands start quickly and Optuna is optional."""
    if name == "optuna":
        return importlib.import_module("evotell.optuna")
    if name in _MODULES:
        return getattr(importlib.import_module(f"evotell.library.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'evotell' has no attribute {name!r}")
