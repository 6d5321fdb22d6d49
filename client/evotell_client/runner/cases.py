"""Joins what each case of a trial gave into one result."""

import math
import re
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from evotell_client.protocol.judging import Goal
from evotell_client.protocol.outputs import as_series
from evotell_client.runner.options import Read, RunnerOptions

_OVER: dict[str, Any] = {"mean": fmean, "sum": math.fsum, "min": min, "max": max}


def folder_of(case: str) -> str:
    """A name that any file system takes, and no other case has."""
    return re.sub(r"[^\w+=~-]", lambda mark: f"%{ord(mark[0]):02X}", case)


def by_name(amounts: Any, goal: Goal) -> dict[str, Any]:
    """What a case gave, also if that is the number or the JSON of its last line."""
    named = dict(amounts) if isinstance(amounts, dict) else {"value": amounts}
    for group in ("outputs", "constraints", "metrics"):
        if isinstance(named.get(group), dict) and group not in goal.outputs:
            named |= named.pop(group)
    if "value" in named and goal.value_name not in named:
        named[goal.value_name] = named.pop("value")
    return named


def joined(
    found: Mapping[str, dict[str, Any]], options: RunnerOptions, goal: Goal
) -> dict[str, Any]:
    """A case that has not been run leaves a gap in a series, and all else that needs it unknown."""
    result = {}
    for name in dict.fromkeys(name for amounts in found.values() for name in amounts):
        read, output = options.read.get(name, Read()), goal.outputs.get(name)
        amounts = [found.get(case, {}).get(name) for case in options.cases]
        is_whole = None not in amounts
        if read.case:
            result[name] = found[read.case][name]
        elif read.over:
            result[name] = _OVER[read.over](amounts) if all(map(_is_finite, amounts)) else None
        elif output is None:
            result[name] = amounts if name != "error" else next(filter(None, amounts), None)
        elif not goal.has_outputs:  # A plain value or constraint is one number: the worst.
            result[name] = _worst(amounts, goal.sign if output.direction else 1)
        elif output.measured is not None and not is_whole:
            result[name] = None
        elif output.at and not read.is_series:
            result[name] = {"at": list(options.cases), "values": amounts}
        else:
            result[name] = [number for amount in amounts for number in as_series(amount)]
    return result


def _worst(amounts: list[Any], sign: int) -> Any:
    """One that is no finite number is passed on, and so fails the trial."""
    for amount in amounts:
        if not _is_finite(amount):
            return amount
    return sign * max(sign * amount for amount in amounts)


def _is_finite(amount: Any) -> bool:
    return type(amount) in (int, float) and math.isfinite(amount)
