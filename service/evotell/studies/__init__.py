"""The rules: creating studies, leasing trials, recording results, and stepping the optimizer."""

from evotell.studies.service import Studies

__all__ = ["Studies"]
