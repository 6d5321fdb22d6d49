"""Small budgets on problems with many minima, choices, idle parameters or plateaus.

A score is half of log10(random search's median gap / the run's gap), kept between -0.5 and 1.
Tuning used seeds below 100, and none of the held-out problems.
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.rugged.contestants import CONTESTANTS, Case, Simulator
from benchmarks.rugged.problems import FAMILIES, TASKS
from benchmarks.running import in_parallel, print_table

BUDGETS = (50, 150)
CATALOGUES = {"Hanoi": 400, "Pipes in series": 300, "Filter": 100}  # with their budgets
WORKERS = 8
NAMES = [name for family in FAMILIES.values() for name in family]


def values_of(case: Case) -> list[float]:
    simulator = Simulator(case)
    CONTESTANTS[case.contestant](simulator)
    return simulator.values


def scores_of(case: Case, values: list[float]) -> list[float]:
    gaps = np.array([min(values[:budget]) for budget in BUDGETS]) - TASKS[case.name].best
    ratios = np.maximum(gaps / Simulator(case).random_gaps(BUDGETS), 0.01)
    return list(np.maximum(-np.log10(ratios) / 2, -0.5))


def score(case: Case) -> list[float]:
    return scores_of(case, values_of(case))


def score_row(title: str, scores: dict[Case, list[float]]) -> list[str]:
    groups = [*FAMILIES.values(), [name for name in NAMES if TASKS[name].is_held_out], NAMES]
    means = [np.mean([s for c, s in scores.items() if c.name in names], axis=0) for names in groups]
    return [title, *(f"{early:.2f} / {late:.2f}" for early, late in means)]


def score_rows(contestants: Sequence[str], seeds: Sequence[int]) -> Iterator[list[str]]:
    for contestant in contestants:
        cases = [Case(contestant, name, seed, BUDGETS[-1]) for name in NAMES for seed in seeds]
        scores = in_parallel(score, [(case,) for case in cases], None)
        yield score_row(contestant, dict(zip(cases, scores, strict=True)))


def catalogue_rows(contestants: Sequence[str], seeds: Sequence[int]) -> Iterator[list[object]]:
    for name, budget in CATALOGUES.items():
        for contestant in contestants:
            cases = [(Case(contestant, name, seed, budget),) for seed in seeds]
            ends = np.sort([min(values) for values in in_parallel(values_of, cases, None)])
            figures = TASKS[name].best, np.median(ends), ends[0], ends[-1]
            yield [name, budget, contestant, *(f"{figure:.4g}" for figure in figures)]


def score_with_workers(name: str, seed: int) -> float:
    """After a third of the time that one worker takes, and against the same random search."""
    time = BUDGETS[-1] / 3
    case = Case("auto", name, seed, int(WORKERS * time), WORKERS, time)
    return scores_of(case, [min(values_of(case))])[-1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["scores", "catalogues", "workers"])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 105))
    parser.add_argument("--contestants", nargs="+", choices=CONTESTANTS, default=[*CONTESTANTS][:2])
    flags = parser.parse_args()
    if flags.table == "scores":
        header = ["After 50 / 150", *FAMILIES, "Held out", "All"]
        print_table(header, score_rows(flags.contestants, flags.seeds))
    elif flags.table == "catalogues":
        header = ["Problem", "Budget", "", "Best known", "Median", "Best run", "Worst run"]
        print_table(header, catalogue_rows(flags.contestants, flags.seeds))
    else:
        runs = [(name, seed) for name in NAMES for seed in flags.seeds]
        mean = float(np.mean(list(in_parallel(score_with_workers, runs, None))))
        print_table(["Workers", "Score at time 50"], [[WORKERS, mean]])
