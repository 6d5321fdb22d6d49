"""The simulator that each contestant gets, and how each is run on it."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

from benchmarks.offline import OfflineStudy
from benchmarks.optuna_space import suggest
from benchmarks.rugged.problems import TASKS, Range
from benchmarks.running import trimmed
from evotell.domain import Domain
from evotell_client import Choice, Float, Int, Output
from evotell_client.protocol import Parameter
from evotell_client.protocol.fields import Params

RANDOM_POINTS = 4000  # from which the median result of a random search is estimated


@dataclass(frozen=True)
class Case:
    contestant: str
    name: str
    seed: int
    budget: int
    workers: int = 1
    until: float = math.inf  # the time at which it stops


class Simulator:
    """It prints six digits. The seed trims the ranges, and shuffles the choices and parameters."""

    def __init__(self, case: Case) -> None:
        self.case, self.task, self.rng = case, TASKS[case.name], np.random.default_rng(case.seed)
        axes = [*self.task.axes, *[Range(0.0, 1.0)] * self.task.idle]
        named = [self._parameter(f"x{i}", axis) for i, axis in enumerate(axes)]
        self.parameters = [named[i] for i in self.rng.permutation(len(named))]
        self.catalogues = {f"x{i}": axis for i, axis in enumerate(axes) if isinstance(axis, tuple)}
        self.domain = Domain(self.parameters)
        self.limits = len(self._outputs(self.domain.params([0.5] * len(axes))) or [0]) - 1
        self.values: list[float] = []  # infinite where a trial fails or breaks a limit

    def __call__(self, params: Params) -> list[float] | None:
        """The objective, and outputs that may be at most 1."""
        outputs = None if self.rng.random() < self.task.failures else self._outputs(params)
        self.values.append(_value(outputs))
        return outputs

    def random_gaps(self, budgets: tuple[int, ...]) -> list[float]:
        """The median gap that a random search leaves."""
        points = self.rng.random((RANDOM_POINTS, self.domain.dimension)).tolist()
        values = np.sort([_value(self._outputs(self.domain.params(point))) for point in points])
        values = np.minimum(values, self.task.worst)
        shares = 1 - 0.5 ** (1 / np.array(budgets))
        return list(values[(shares * RANDOM_POINTS).astype(int)] - self.task.best)

    def _outputs(self, params: Params) -> list[float] | None:
        found = self.task.function([params[f"x{i}"] for i in range(len(self.task.axes))])
        return found and [float(f"{x:.5e}") for x in (found[0], *(1 + g for g in found[1:]))]  # type: ignore[return-value]

    def _parameter(self, name: str, axis: Any) -> Parameter:
        if not isinstance(axis, Range):
            return Choice(name, [axis[i] for i in self.rng.permutation(len(axis))])
        if isinstance(axis.low, int):
            return Int(name, axis.low, int(axis.high), log=axis.log)
        bounds = axis.low, axis.high
        low, high = bounds if axis.best is None else trimmed(*bounds, axis.best, self.rng)
        return Float(name, low, high, log=axis.log)


def _value(outputs: list[float] | None) -> float:
    return outputs[0] if outputs and max(outputs[1:], default=0) <= 1 else math.inf


def auto(simulator: Simulator) -> None:
    case, limits = simulator.case, [Output(f"g{i}", max=1) for i in range(simulator.limits)]
    outputs = [Output("f", direction="minimize"), *limits]
    study = OfflineStudy(
        parameters=simulator.parameters, outputs=outputs, budget=case.budget, seed=case.seed
    )

    def simulate(params: Params) -> dict[str, Any]:
        told, names = simulator(params), [output.name for output in outputs]
        return {"outputs": dict(zip(names, told, strict=True))} if told else {"error": "no"}

    study.run(simulate, case.workers, simulator.rng, case.until)


def optuna_peer(simulator: Simulator) -> None:
    """It gets a catalogue as the ranks of its sizes, since its choices have no order."""
    sizes, case = simulator.catalogues, simulator.case
    space = [
        Int(p.name, 0, len(sizes[p.name]) - 1) if p.name in sizes else p
        for p in simulator.parameters
    ]

    def objective(trial: optuna.Trial) -> float:
        params = suggest(trial, space)
        value, *limited = simulator(params | {n: sizes[n][params[n]] for n in sizes}) or [math.nan]
        trial.set_user_attr("excesses", [output - 1 for output in limited])
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["excesses"]) if simulator.limits else None
    with warnings.catch_warnings(action="ignore"):
        sampler: Any = optuna.samplers.TPESampler(seed=case.seed, constraints_func=limits)
        if case.contestant == "Optuna's GP":
            sampler = optuna.samplers.GPSampler(
                seed=case.seed, deterministic_objective=True, constraints_func=limits
            )
        optuna.create_study(sampler=sampler).optimize(objective, n_trials=case.budget)


CONTESTANTS = {"auto": auto, "Optuna's TPE": optuna_peer, "Optuna's GP": optuna_peer}
