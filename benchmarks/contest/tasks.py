"""Problems to minimise, and the ledger that keeps a contestant to its budget."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cocoex
import numpy as np

from evotell_client import Choice, Float, Int

TARGETS = 10 ** np.linspace(2, -8, 51)
DEADLINE = 60  # of the simulated clock, in mean durations

Values = Sequence[Any]


@dataclass(frozen=True)
class Task:
    parameters: Sequence[Float | Int | Choice]
    function: Callable[[Values], float]
    optimum: float = 0
    constraints: Callable[[Values], Sequence[float]] = lambda _: ()
    keep_alive: object = None  # a COCO problem is freed with its suite


class EnoughError(Exception):
    """The budget or the time is spent, or the last target is met."""


class Ledger:
    """Scores the true values, whatever `roughness` the contestant sees."""

    def __init__(
        self, task: Task, budget: int, seed: int, roughness: str = "", workers: int = 1
    ) -> None:
        self.task, self.budget, self.seed, self.workers = task, budget, seed, workers
        self._roughness, self._rng = roughness, np.random.default_rng([seed, 1])
        self.errors: list[float] = []  # infinite for a trial that failed or is infeasible
        self.lowest, self.busy = math.inf, 0.0

    def evaluate(self, values: Values) -> tuple[float, Values]:
        """The value, which is NaN for a failure, and the constraints."""
        if len(self.errors) >= self.budget or self.lowest <= TARGETS[-1]:
            raise EnoughError
        value = self.task.function(values)
        error = value - self.task.optimum
        constraints = self.task.constraints(values)
        if self._roughness == "4 digits":
            value = float(f"{value:.3e}")
        elif self._roughness == "1% noise":
            value += 0.01 * error * self._rng.standard_normal()
        elif self._roughness == "10% fail" and self._rng.random() < 0.1:
            value, error = math.nan, math.inf
        self.errors.append(math.inf if max(constraints, default=0) > 0 else error)
        self.lowest = min(self.lowest, self.errors[-1])
        return value, constraints

    def __call__(self, values: Values) -> float:
        return self.evaluate(values)[0]

    def drive(
        self,
        ask: Callable[[], tuple[Any, Values] | None],
        tell: Callable[[Any, float, Values], None],
    ) -> None:
        """Keep the workers supplied, on a clock where durations are log-normal with mean 1."""
        running: list[tuple[float, int, Any, Values]] = []
        now = 0.0
        for serial in range(2**62):
            if len(running) < self.workers and (asked := ask()):
                end = now + self._rng.lognormal(-0.5, 1) if self.workers > 1 else 0
                self.busy += (min(end, DEADLINE) - now) / (DEADLINE * self.workers)
                heapq.heappush(running, (end, serial, *asked))
                continue
            now, _, token, values = heapq.heappop(running)
            if now > DEADLINE:
                return
            tell(token, *self.evaluate(values))

    @property
    def score(self) -> float:
        return float(np.mean(self.lowest <= TARGETS))


def bbob(number: int, dimension: int, instance: int) -> Task:
    problem = cocoex.BareProblem("bbob", number, dimension, instance)
    parameters = [Float(f"x{i}", -5, 5) for i in range(dimension)]
    return Task(parameters, lambda x: float(problem(np.array(x))), problem.best_value())


def mixint(number: int, dimension: int, instance: int) -> Task:
    """The suite hides its optima: each is the BBOB function's, times the suite's own factor."""
    suite = cocoex.Suite("bbob-mixint", f"instances: {instance}", f"dimensions: {dimension}")
    problem = suite.get_problem_by_function_dimension_instance(number, dimension, instance)
    parameters = [
        Int(f"x{i}", int(low), int(high))
        if i < problem.number_of_integer_variables
        else Float(f"x{i}", -5, 5)
        for i, (low, high) in enumerate(
            zip(problem.lower_bounds, problem.upper_bounds, strict=True)
        )
    ]
    optimum = _MIXINT_SCALES[number - 1] * bbob(number, dimension, instance).optimum
    return Task(parameters, lambda x: float(problem(np.array(x, float))), optimum, keep_alive=suite)


_MIXINT_SCALES = [1, 1e-3, 0.1, 0.1, 1, 0.01, 1, 0.01, 0.01, 1e-3, 0.01, 1e-4]
_MIXINT_SCALES += [0.1, 1, 0.1, 1, 10, 1, 10, 0.1, 1, 1, 10, 0.1]


def with_choices(number: int, dimension: int, instance: int) -> Task:
    """A BBOB function, four of whose variables are choices among the best value and four others."""
    plain, rng = bbob(number, dimension, instance), np.random.default_rng([number, instance])
    best = cocoex.BareProblem("bbob", number, dimension, instance).best_parameter()
    menus = [rng.permutation([best[i], *rng.uniform(-5, 5, 4)]).tolist() for i in range(4)]
    parameters = [*(Choice(f"x{i}", menu) for i, menu in enumerate(menus)), *plain.parameters[4:]]
    return Task(parameters, plain.function, plain.optimum)


def spring() -> Task:
    """The weight of a tension spring, from its wire and coil diameters and its turns."""

    def constraints(x: Values) -> list[float]:
        d, coil, turns = x
        shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
        surge = 140.45 * d / (coil**2 * turns)
        return [1 - coil**3 * turns / (71785 * d**4), shear - 1, 1 - surge, (d + coil) / 1.5 - 1]

    parameters = [Float("d", 0.05, 2), Float("coil", 0.25, 1.3), Float("turns", 2, 15)]
    return Task(parameters, lambda x: (x[2] + 2) * x[1] * x[0] ** 2, 0, constraints)


def welded_beam() -> Task:
    """The cost of a welded beam, with each constraint in its own units."""

    def constraints(x: Values) -> list[float]:
        h, weld, t, b = x
        load, length, young, shear = 6000, 14, 30e6, 12e6
        radius = math.hypot(weld / 2, (h + t) / 2)
        inertia = 2 * math.sqrt(2) * h * weld * (weld**2 / 12 + ((h + t) / 2) ** 2)
        direct, torsion = (
            load / (math.sqrt(2) * h * weld),
            load * (length + weld / 2) * radius / inertia,
        )
        stress = math.sqrt(direct**2 + direct * torsion * weld / radius + torsion**2)
        buckling = 4.013 * young * t * b**3 / 6 / length**2
        buckling *= 1 - t / (2 * length) * math.sqrt(young / (4 * shear))
        return [
            stress - 13600,
            6 * load * length / (b * t**2) - 30000,
            h - b,
            0.10471 * h**2 + 0.04811 * t * b * (14 + weld) - 5,
            0.125 - h,
            4 * load * length**3 / (young * t**3 * b) - 0.25,
            load - buckling,
        ]

    parameters = [Float("h", 0.1, 2), Float("l", 0.1, 10), Float("t", 0.1, 10), Float("b", 0.1, 2)]
    return Task(
        parameters,
        lambda x: 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1]),
        0,
        constraints,
    )
