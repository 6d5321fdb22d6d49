"""How good a result `auto` gets for its evaluations, beside its peers.

A score is the share of the 51 targets from 1e2 down to 1e-8 above the optimum that were reached,
averaged over the 24 BBOB functions and the instances. Tuning used instances 1 to 5.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.contest import tasks
from benchmarks.contest.contestants import CONTESTANTS
from benchmarks.contest.tasks import EnoughError, Ledger, Task
from benchmarks.running import in_parallel, print_table

SECONDS_PER_CELL = 600


@dataclass(frozen=True)
class Column:
    title: str
    peers: Sequence[str]
    effort: int = 100  # evaluations per dimension
    dimension: int = 10
    suite: Callable[[int, int, int], Task] = tasks.bbob
    roughness: str = ""
    workers: int = 1
    seconds: float = SECONDS_PER_CELL  # a peer that would take longer is skipped


SURROGATES = ["cma-es", "pycma", "pycma lq", "SLSQP, pycma lq"]
OPTUNA = ["Optuna TPE", "Optuna CMA-ES"]
TABLES = {
    "budgets": [
        Column("20·D", [*SURROGATES, "L-SHADE", "NGOpt", "Optuna TPE"], 20),
        Column("100·D", [*SURROGATES, "L-SHADE"], 100),
        Column("1000·D", ["cma-es", "pycma", "L-SHADE"], 1000),
        Column("10000·D", ["L-SHADE"], 10_000),
    ],
    "workers": [
        Column("32 workers", ["cma-es", "pycma", "NGOpt", "Optuna CMA-ES"], 250, workers=32)
    ],
    "dimensions": [
        Column(f"{n}-D", [*SURROGATES[1:], "L-SHADE", "NGOpt", "Optuna TPE"], dimension=n)
        for n in (2, 5, 20)
    ],
    "rough": [
        Column(kind, ["pycma"], roughness=kind) for kind in ("4 digits", "1% noise", "10% fail")
    ],
    "mixed": [
        Column("`bbob-mixint`", OPTUNA, suite=tasks.mixint, seconds=np.inf),
        Column("With choices", OPTUNA, suite=tasks.with_choices, seconds=np.inf),
    ],
}


def play(contestant: str, ledger: Ledger) -> Ledger:
    with suppress(EnoughError):
        CONTESTANTS[contestant](ledger)
    return ledger


def cell(contestant: str, column: Column, instances: Sequence[int]) -> str:
    if contestant != "auto" and contestant not in column.peers:
        return ""
    cases = [(number, instance) for instance in instances for number in range(24, 0, -1)]
    ledgers, began = [], time.process_time()
    for number, instance in cases:
        task, budget = (
            column.suite(number, column.dimension, instance),
            column.effort * column.dimension,
        )
        ledger = Ledger(task, budget, 100 * number + instance, column.roughness, column.workers)
        try:
            ledgers.append(play(contestant, ledger))
        except Exception as error:
            if contestant == "auto":
                raise
            return f"failed: {type(error).__name__}"
        foreseen = (time.process_time() - began) / len(ledgers) * len(cases)
        if contestant != "auto" and foreseen > column.seconds * (1 + 2 / len(ledgers)):
            return "too slow"
    score = f"{np.mean([ledger.score for ledger in ledgers]):.3f}"
    if column.workers == 1:
        return score
    return f"{score}, {np.mean([ledger.busy for ledger in ledgers if ledger.score < 1]):.0%} busy"


def contest(columns: list[Column], instances: Sequence[int], jobs: int | None) -> None:
    names = [n for n in CONTESTANTS if n == "auto" or any(n in column.peers for column in columns)]
    cells = in_parallel(
        cell, [(name, column, instances) for name in names for column in columns], jobs
    )
    rows = ([name, *(next(cells) for _ in columns)] for name in names)
    print_table(["", *(column.title for column in columns)], rows)


def own_time(dimension: int, budget: int) -> list[object]:
    """On a function with many minima, which keeps every stage of `auto` at work."""
    task, marks = tasks.bbob(15, 10, 6), []

    def timed(values: Sequence[Any]) -> float:
        marks.append(time.process_time())
        return sum(task.function(values[i : i + 10]) for i in range(0, dimension, 10))

    parameters = [replace(task.parameters[0], name=f"x{i}") for i in range(dimension)]
    play("auto", Ledger(Task(parameters, timed, -np.inf), budget, 1))
    quarters = np.array_split(1000 * np.diff(marks), 4)
    return [f"{dimension}-D", budget, *(float(quarter.mean()) for quarter in quarters)]


def main() -> None:
    names = [*TABLES, "time"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(names))
    parser.add_argument("--instances", type=int, nargs="+", default=[6, 7, 8])
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--no-peers", action="store_true")
    flags = parser.parse_args()
    if unknown := set(flags.tables) - set(names):
        parser.error(f"there is no table {', '.join(unknown)}")
    for name in flags.tables or names:
        print(f"\n## {name}")
        if name == "time":
            header = ["", "Budget", *(f"Quarter {n}, ms" for n in (1, 2, 3, 4))]
            print_table(
                header,
                in_parallel(own_time, [(30, 300), (30, 3000), (10, 40_000), (100, 10_000)], 1),
            )
        else:
            columns = [replace(c, peers=[]) if flags.no_peers else c for c in TABLES[name]]
            contest(columns, flags.instances, flags.jobs)


if __name__ == "__main__":
    main()
