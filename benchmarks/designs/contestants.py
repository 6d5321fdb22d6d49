"""The simulator that each contestant gets, and how each is run on it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from scipy.optimize import minimize

from benchmarks.contest.tasks import EnoughError
from benchmarks.designs.problems import DESIGNS, Design, Kind, Values
from benchmarks.offline import OfflineStudy
from benchmarks.optuna_space import suggest
from benchmarks.running import trimmed
from evotell_client import Choice, Float, Int, Output
from evotell_client.protocol import Parameter

BUDGETS = (60, 200)
ROUGHNESS = ["5 digits", "10% fail", "Units from 1e-6 to 1e8", "A limit that only fails"]


@dataclass(frozen=True)
class Case:
    contestant: str
    kind: Kind
    name: str
    seed: int
    roughness: str = ""
    workers: int = 1

    @property
    def design(self) -> Design:
        return DESIGNS[self.kind][self.name]


class Simulator:
    """Scores the true outputs, whatever roughness the contestant sees."""

    def __init__(self, case: Case) -> None:
        self.case, self.design, self.rng = case, case.design, np.random.default_rng([case.seed, 1])
        self.parameters = list(self._trimmed_box())
        _, *excesses = self.design.function(self.design.best_point)
        self.limits = len(excesses)
        # The limit that is tightest at the optimum is not reported. Breaking it fails the trial.
        self.hidden = np.argmax(excesses) if excesses and case.roughness == ROUGHNESS[3] else None
        self.units = np.ones(self.limits)
        if case.roughness == ROUGHNESS[2]:
            self.units = 10 ** self.rng.uniform(-6, 8, self.limits)
        self.count = 0

    def __call__(self, values: Values) -> list[float] | None:
        """The objective and each limited output, which may be at most its unit; None if it fails.

        Raises `EnoughError` at the first result that is feasible and within 1%.
        """
        self.count += 1
        value, *excesses = self.design.function(values)
        if self.case.roughness == "10% fail" and self.rng.random() < 0.1:
            return None
        if self.hidden is not None:
            if excesses[self.hidden] > 0:
                return None
            excesses[self.hidden] = -0.5
        outputs = [value, *(self.units * (1 + np.array(excesses))).tolist()]
        if self.case.roughness == "5 digits":
            outputs = [float(f"{output:.4e}") for output in outputs]
        if value - self.design.best <= 0.01 * abs(self.design.best) and all(
            outputs[1:] <= self.units
        ):
            raise EnoughError
        return outputs

    def _trimmed_box(self) -> Iterator[Parameter]:
        is_plain = self.case.seed % 5 == 0
        for i, (axis, best) in enumerate(
            zip(self.design.axes, self.design.best_point, strict=True)
        ):
            if isinstance(axis, list):
                yield Choice(f"x{i}", self.rng.permutation(axis).tolist())
                continue
            low, high = axis if is_plain else trimmed(*axis, best, self.rng)
            is_whole = isinstance(axis[0], int)
            yield (
                Int(f"x{i}", math.floor(low), math.ceil(high))
                if is_whole
                else Float(f"x{i}", low, high)
            )


def auto(simulator: Simulator) -> float:
    """The time to the goal, where durations have mean 1 and are log-normal if there are workers."""
    case, limits = simulator.case, simulator.units.tolist()
    outputs = [
        Output("f", direction="minimize"),
        *(Output(f"g{i}", max=u) for i, u in enumerate(limits)),
    ]
    budget = BUDGETS[-1] * min(case.workers, 4)
    study = OfflineStudy(
        parameters=simulator.parameters, outputs=outputs, budget=budget, seed=case.seed
    )

    def simulate(params: dict[str, Any]) -> dict[str, Any]:
        told, names = simulator(list(params.values())), [output.name for output in outputs]
        return {"outputs": dict(zip(names, told, strict=True))} if told else {"error": "no"}

    return study.run(simulate, case.workers, simulator.rng)


def scipy_peer(simulator: Simulator) -> float:
    """In the unit cube, with integers rounded, from the centre and then from random points."""
    parameters, known = simulator.parameters, {}

    def outputs(point: Any) -> Any:
        values: list[Any] = []
        for p, at in zip(parameters, np.clip(point, 0, 1), strict=True):
            if isinstance(p, Choice):
                values.append(p.choices[min(int(at * len(p.choices)), len(p.choices) - 1)])
            else:
                value = p.low + at * (p.high - p.low)
                values.append(round(value) if isinstance(p, Int) else value)
        if (key := tuple(values)) not in known:
            if simulator.count == BUDGETS[-1]:
                raise TimeoutError
            known[key] = np.array(simulator(values))
        return known[key]

    # They approach a limit from outside, so they aim a little within it.
    limits = (
        [{"type": "ineq", "fun": lambda x: 1 - 1e-5 - outputs(x)[1:]}] if simulator.limits else []
    )
    radii = {"COBYLA": ("rhobeg", "tol"), "COBYQA": ("initial_tr_radius", "final_tr_radius")}
    settings: dict[str, Any] = {"bounds": [(0, 1)] * len(parameters), "constraints": limits}
    settings["options"] = dict(zip(radii[simulator.case.contestant], (0.25, 1e-4), strict=True))
    start = np.full(len(parameters), 0.5)
    with warnings.catch_warnings(action="ignore"), suppress(TimeoutError):
        try:
            while True:
                minimize(
                    lambda x: outputs(x)[0], start, method=simulator.case.contestant, **settings
                )  # type: ignore[call-overload]
                start = simulator.rng.random(len(parameters))
        except EnoughError:
            return simulator.count
    return math.inf


def optuna_gp(simulator: Simulator) -> float:
    """It is so slow that it gets only the first budget."""

    def objective(trial: optuna.Trial) -> float:
        value, *limited = simulator(list(suggest(trial, simulator.parameters).values())) or []
        trial.set_user_attr("excesses", [output - 1 for output in limited])
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(
            seed=simulator.case.seed,
            deterministic_objective=True,
            constraints_func=(lambda t: t.user_attrs.get("excesses", ()))
            if simulator.limits
            else None,
        )
        try:
            optuna.create_study(sampler=sampler).optimize(objective, n_trials=BUDGETS[0])
        except EnoughError:
            return simulator.count
    return math.inf


CONTESTANTS = {"auto": auto, "COBYLA": scipy_peer, "COBYQA": scipy_peer, "Optuna's GP": optuna_gp}
