"""What a correction halfway costs `auto`, on a rotated ellipsoid with a condition of a million."""

import argparse
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import ortho_group

import evotell
from benchmarks.running import print_table
from evotell_client import Float, Study

DIMENSION, BUDGET, SEEDS = 10, 500, range(100, 105)
BOX = [Float(f"x{axis}", -5, 5) for axis in range(DIMENSION)]

Objective = Callable[[dict[str, Any]], float]


def ellipsoid(seed: int) -> Objective:
    rotation = ortho_group.rvs(DIMENSION, random_state=seed)
    centre, weights = np.random.default_rng(seed).uniform(-4, 4, DIMENSION), np.logspace(0, 6, 10)
    return lambda p: float(weights @ (rotation @ ([p[x.name] for x in BOX] - centre)) ** 2)


def evaluate(study: Study, objective: Objective, count: int) -> None:
    while count and (trial := study.ask()):
        study.tell(trial, objective(trial.params))
        count -= 1


def withdraw_the_worst(study: Study, _: Objective) -> None:
    study.withdraw([max(study.trials(), key=lambda trial: trial.value or 0).number])


def withdraw_a_bogus_best(study: Study, objective: Objective) -> None:
    evaluate(study, lambda _: -1e6, 1)
    evaluate(study, objective, 30)
    study.withdraw([BUDGET // 2])


CORRECTIONS: dict[str, Callable[[Study, Objective], object]] = {
    "None": lambda *_: None,
    "The worst trial is withdrawn": withdraw_the_worst,
    "A bound is widened": lambda study, _: study.update(parameters=[Float("x0", -5, 8), *BOX[1:]]),
    "`workers` is changed": lambda study, _: study.update(workers=4),
    "A bogus best is withdrawn after 30 more trials": withdraw_a_bogus_best,
    "The search is restarted": lambda study, _: study.update(rebuild=True),
}


def final_value(correction: str, seed: int) -> float:
    with evotell.connect() as client:
        study, objective = client.create_study("a", BOX, budget=BUDGET, seed=seed), ellipsoid(seed)
        evaluate(study, objective, BUDGET // 2)
        CORRECTIONS[correction](study, objective)
        evaluate(study, objective, BUDGET)
        return min(t.value for t in study.trials() if t.value is not None and not t.withdrawn)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    values = ((name, [final_value(name, seed) for seed in SEEDS]) for name in CORRECTIONS)
    rows = ([name, statistics.median(found), max(found)] for name, found in values)
    print_table(["Correction after 250 trials", "Median after 500", "Worst"], rows)
