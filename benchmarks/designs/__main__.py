"""The share of runs that come within 1% of the best known design, beside COBYLA and COBYQA.

Each problem has its plain box, and boxes with a random 0 to 40% cut off the way from each bound to
the optimum, so that a method which starts at the centre cannot be lucky every time. Tuning used
seeds below 100, and none of the held-out problems.
"""

import argparse
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.contest.tasks import EnoughError
from benchmarks.designs.problems import DESIGNS, Design, Kind, Values
from benchmarks.offline import OfflineStudy
from benchmarks.running import in_parallel, print_table, trimmed
from evotell_client import Choice, Float, Int, Output
from evotell_client.protocol import Parameter

BUDGETS = (60, 200)
ROUGHNESS = ["5 digits", "10% fail", "Units from 1e-6 to 1e8"]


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
        self.limits = len(self.design.function(self.design.best_point)) - 1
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


def time_to_goal(case: Case) -> float:
    return (auto if case.contestant == "auto" else scipy_peer)(Simulator(case))


def run(
    contestant: str, seeds: Sequence[int], held_out: Sequence[bool], **fields: Any
) -> dict[Case, float]:
    cases = [
        Case(contestant, kind, name, seed, **fields)
        for kind, designs in DESIGNS.items()
        for name, design in designs.items()
        for seed in seeds
        if design.is_held_out in held_out
    ]
    return dict(
        zip(cases, in_parallel(time_to_goal, [(case,) for case in cases], None), strict=True)
    )


def shares(times: dict[Case, float]) -> list[str]:
    by_kind = [np.array([t for case, t in times.items() if case.kind == kind]) for kind in DESIGNS]
    return [" / ".join(f"{np.mean(ts <= budget):.2f}" for budget in BUDGETS) for ts in by_kind]


def time_ratios(one: dict[Case, float], many: dict[Case, float]) -> list[str]:
    """Geometric means. A run that never gets there counts as one that takes the largest budget."""
    ratios = {
        case: min(t, BUDGETS[-1]) / min(u, BUDGETS[-1])
        for (case, u), t in zip(one.items(), many.values(), strict=True)
    }
    logs = [[math.log(r) for case, r in ratios.items() if case.kind == kind] for kind in DESIGNS]
    return [f"{math.exp(np.mean(values)):.2f}" for values in logs]


def rows(seeds: Sequence[int]) -> Iterator[list[str]]:
    alone = run("auto", seeds, [False, True])
    yield ["auto", *shares(alone)]
    for peer in ("COBYLA", "COBYQA"):
        yield [peer, *shares(run(peer, seeds, [False, True]))]
    yield [
        "auto, held-out problems",
        *shares({c: t for c, t in alone.items() if c.design.is_held_out}),
    ]
    for roughness in ROUGHNESS:
        yield [
            f"auto, {roughness.lower()}",
            *shares(run("auto", seeds, [False, True], roughness=roughness)),
        ]
    yield [
        "Time with 8 workers over that with 1",
        *time_ratios(alone, run("auto", seeds, [False, True], workers=8)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    print_table(["Within 1% after 60 / 200", *DESIGNS], rows(parser.parse_args().seeds))
