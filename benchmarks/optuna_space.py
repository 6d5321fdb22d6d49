"""Evotell's parameters in Optuna's terms."""

from collections.abc import Iterable
from typing import Any

import optuna

from evotell_client import Choice, Int
from evotell_client.protocol import Parameter


def suggest(trial: optuna.Trial, parameters: Iterable[Parameter]) -> dict[str, Any]:
    return {parameter.name: _suggest_one(trial, parameter) for parameter in parameters}


def _suggest_one(trial: optuna.Trial, p: Parameter) -> Any:
    if isinstance(p, Choice):
        return trial.suggest_categorical(p.name, p.choices)
    if isinstance(p, Int):
        return trial.suggest_int(p.name, p.low, p.high, log=p.log)
    return trial.suggest_float(p.name, p.low, p.high, log=p.log)
