"""Designs, fits and fronts as studies, each with a coarse level that costs a twelfth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.designs.contestants import Case, Simulator
from benchmarks.designs.problems import Kind
from benchmarks.fits.problems import all_fits
from benchmarks.fronts.problems import TRADE_OFFS
from evotell.domain import Domain
from evotell_client import Float, Output
from evotell_client.protocol import Parameter
from evotell_client.protocol.fields import Params

FIDELITY = {"name": "mesh", "levels": ["coarse", "fine"], "costs": [1, 12]}


@dataclass(frozen=True)
class Job:
    parameters: list[Parameter]
    outputs: list[Output]
    function: Callable[[list[Any]], list[Any]]  # a number or an array for each output
    goal: float = -np.inf  # the value that is within 1% of the best

    def simulator(self, coarse: str, seed: int) -> Callable[[Params], dict[str, Any]]:
        """Each coarse output is 5 to 15% off, by a share that changes smoothly over the space.

        A "useless" level gives the outputs of another point, whose coordinates are shuffled and
        shifted.
        """
        domain, rng = Domain(self.parameters), np.random.default_rng([seed, 2])
        shape = (len(self.outputs), domain.dimension)
        signs, phases = rng.choice([-1, 1], shape[0]), rng.uniform(0, 2 * np.pi, shape[0])
        waves = rng.normal(0, np.pi / np.sqrt(shape[1]), shape)
        order, shift = rng.permutation(shape[1]), rng.uniform(0.25, 0.75, shape[1])

        def simulate(params: Params) -> dict[str, Any]:
            design = {name: params[name] for name in domain.axes}
            point, factors = np.array(domain.locate(design)[0]), np.ones(shape[0])
            if params.get("mesh") == "coarse" and coarse == "useless":
                design = domain.params(((point[order] + shift) % 1).tolist())
            elif params.get("mesh") == "coarse":
                factors += signs * (0.1 + 0.05 * np.sin(waves @ point + phases))
            found = zip(self.outputs, factors, self.function(list(design.values())), strict=True)
            return {output.name: factor * amount for output, factor, amount in found}

        return simulate


def design(kind: Kind, name: str, seed: int) -> Job:
    """In the boxes of the benchmark of designs. Each limited output is 1 at its limit."""
    simulator = Simulator(Case("auto", kind, name, seed))
    problem, limits = simulator.design, [Output(f"g{i}", max=1) for i in range(simulator.limits)]

    def function(values: list[Any]) -> list[Any]:
        value, *excesses = problem.function(values)
        return [value, *(1 + excess for excess in excesses)]

    outputs = [Output("f", direction="minimize"), *limits]
    return Job(simulator.parameters, outputs, function, problem.best + 0.01 * abs(problem.best))


def worst_case(name: str, seed: int) -> Job:
    """A design with kinks as a minimax problem: each case is the cost with an exact penalty."""
    job = design("With kinks", name, seed)

    def function(values: list[Any]) -> list[Any]:
        value, *limited = job.function(values)
        return [value + 3 * abs(job.goal) * np.append(0, np.hstack(limited) - 1)]

    return Job(job.parameters, job.outputs[:1], function, job.goal)


def fit(name: str) -> Job:
    problem = all_fits(None)[name]
    parameters: list[Parameter] = [
        Float(f"b{i}", low, high, log=log) for i, (low, high, log) in enumerate(problem.bounds)
    ]
    outputs = [Output("y", measured=problem.measured.tolist())]
    goal = 1.01 * problem.misfit(problem.best_point)
    return Job(parameters, outputs, lambda values: [problem.model(np.array(values))], goal)


def front(name: str) -> Job:
    problem = TRADE_OFFS[name]
    centre = Domain(problem.parameters).params([0.5] * len(problem.parameters))
    count, first = len(problem.function(list(centre.values()))), problem.objectives
    outputs = [Output(f"f{i}", direction="minimize") for i in range(first)]
    outputs += [Output(f"g{i}", max=0) for i in range(first, count)]
    return Job(problem.parameters, outputs, lambda values: list(problem.function(values)))
