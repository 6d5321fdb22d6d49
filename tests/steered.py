"""A study that is steered at random, and what must then be true of it."""

import random
from typing import Any

from evotell_client import Client, Float, Output

WORKER = """
import sys, time
from evotell_client import Client
from tests.steered import simulate
Client(sys.argv[1]).study("steered").optimize(lambda params: time.sleep(0.2) or simulate(params))
"""


def simulate(params: dict[str, float]) -> dict[str, float]:
    return {"cost": (params["a"] - 1) ** 2 + params["b"] ** 2, "load": params["a"] + params["b"]}


class Steered:
    """Keeps its own account of all that has been acknowledged."""

    def __init__(self, client: Client) -> None:
        self.high, self.limit, self.changes = 5.0, 9.0, 0
        self.withdrawn: set[int] = set()
        fields: dict[str, Any] = {
            "budget": 10**6,
            "seed": 1,
            "lease_seconds": 2,
            "max_attempts": 1000,
        }
        self.study = client.create_study("steered", **self._spec() | fields)

    def _spec(self) -> dict[str, Any]:
        return {
            "parameters": [Float("a", -5, self.high), Float("b", -5, 5)],
            "outputs": [Output("cost", direction="minimize"), Output("load", max=self.limit)],
        }

    def steer(self, rng: random.Random) -> None:
        best, kind = self.study.info().best, self.changes % 3
        if kind == 0 and best:
            assert self.study.withdraw([best.number], retry=True).withdrawn == 1
            self.withdrawn.add(best.number)
        elif kind == 1:
            assert self.study.enqueue({"a": rng.uniform(-5, 0), "b": rng.random()}).added == 1
        else:
            self.high, self.limit = rng.uniform(0.5, 5), rng.uniform(0.1, 3)
            self.study.update(**self._spec())
        self.changes += 1

    def check(self) -> set[int]:
        """Once its worker has ended. Returns the ids of its trials."""
        info, trials = self.study.info(), self.study.trials()
        assert info.version == self.changes + 1  # The last change has ended it.
        assert all(trials[number].withdrawn for number in self.withdrawn)
        counting = [trial for trial in trials if not trial.withdrawn]
        assert len(counting) == info.counts.complete == info.budget
        assert all(trial.outputs == simulate(trial.params) for trial in counting)
        allowed = [
            simulate(trial.params)["cost"]
            for trial in counting
            if trial.params["a"] <= self.high and simulate(trial.params)["load"] <= self.limit
        ]
        assert info.best
        assert info.best.value == min(allowed)
        return {trial.id for trial in trials}
