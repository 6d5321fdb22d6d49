"""Runs each paper's own table, and sets the published figures beside ours.

Figures are errors above the optimum. A limit bounds the median of ten seeds; it was set from an
independent implementation before this one existed. The exit status is 1 if one is broken.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import functions
from benchmarks.functions import Function
from benchmarks.running import in_parallel, lowest_value, new_optimizer, print_table, unit_cube
from evotell.searches.base import Problem


@dataclass(frozen=True)
class Cell:
    """One algorithm on one function, over several seeds."""

    algorithm: str
    function: Callable[[int], Function]  # from the seed
    dimension: int
    budget: int
    options: Mapping[str, Any] = field(default_factory=dict)
    limit: float | None = None
    statistic: str = "median"  # or "mean", or "third best"
    zero_below: float = -np.inf


Row = tuple[str, float, list[Cell | None]]  # the function, the paper's mean, and our columns
Table = tuple[list[str], list[Row]]


def _cec(number: int, dimension: int, _seed: int) -> Function:
    return functions.cec2017(number, dimension)


def _composition(name: str, folder: Path | None, _seed: int) -> Function:
    return functions.composition(name, folder)


# By function: the paper's mean, and the limit.
CEC_10 = dict.fromkeys((1, 2, 3, 4, 6, 9), (0.0, 1e-08)) | {
    5: (0.77, 4), 7: (10.6, 14), 8: (0.168, 4), 10: (0.467, 130), 11: (0, 1.5), 12: (9.52, 125),
    13: (3.13, 6), 14: (9.4e-4, 1), 15: (0.025, 0.5), 16: (0.075, 0.8), 17: (0.0032, 0.6),
    18: (0.054, 0.5), 19: (4.9e-8, 0.05), 20: (0, 0.35),
}  # fmt: skip
CEC_30: dict[int, tuple[float, float | None]] = {
    5: (2.84, 9), 7: (34.7, None), 8: (3.19, 10), 10: (599, 1800), 11: (14.5, None),
    12: (932, None), 13: (13.2, None), 14: (3.97, None), 15: (1.24, None), 16: (21.9, None),
    17: (14.8, None), 18: (18.5, None), 19: (1.99, None), 20: (17.6, None),
}  # fmt: skip

SIX = {"schwefel 2.26": 500, "rastrigin": 5.12, "ackley": 32, "griewank": 600, "sphere": 100,
       "schwefel 2.22": 10}  # fmt: skip
# The paper's mean, the evaluations of its 2000 generations, its ρ and δ_min, and the two limits.
CSA_DE = [
    (0, 162_000, 0.97, 0.02, 1e-3, 1e-3), (3.46e-10, 165_000, 0.96, 0.02, 1e-2, 2),
    (1.25e-8, 167_000, 0.97, 0.01, 1e-2, 1e-2), (1.54e-16, 188_000, 0.96, 0.0, 0.15, 0.15),
    (4.92e-10, 187_000, 0.95, 0.01, 1e-3, 1e-3), (3.02e-16, 178_000, 0.95, 0.01, 2e-3, 2e-3),
]  # fmt: skip
# The paper's mean, the evaluations of its 200 generations, and the two limits.
EGEA = [
    (9e-4, 30_000, 500, 500), (0, 36_000, 20, 30), (0, 38_000, 3, 4.5),
    (1.25e-5, 35_000, 1, 2.5), (0, 34_000, 1, 200), (0, 36_000, 0.2, 3),
]  # fmt: skip
# Cf1 to Cf6: the paper's mean, and the limit.
CSA_DE_CF = [(5.8e-8, 1e-3), (7.58, 20), (45.1, 170), (103.8, 350), (3.5, 15), (302.2, 520)]
EGEA_CF = [(1.03e-3, 20), (4.54, 40), (13.2, 200), (100.7, 350), (2.3, 110), (310, 530)]
# The radius, the paper's mean after 31 million evaluations, and the limits at 1000·D and 10000·D.
CRDPSO = {
    "sphere": (100, 0, 1e-6, 1e-20), "schwefel 2.22": (10, 0, 1e-3, 1e-12),
    "schwefel 1.2": (100, 0, 2.5e4, 500), "schwefel 2.21": (10, 0, 3.5, 0.1),
    "rastrigin": (5.12, 0, 15, 4), "ackley": (32, 8.9e-16, 1e-3, 1e-12),
    "rosenbrock": (30, 5.2e-10, 200, 80), "griewank": (600, 0, 0.02, 0.01),
    "noisy quartic": (1.28, 9.5e-6, 0.1, 6e-3), "pathological": (100, 5.3e-14, 8.5, 5),
}  # fmt: skip


def clshade_table(dimension: int, share: float | str, *, with_limits: bool = True) -> Table:
    rows: list[Row] = []
    for number, (paper, limit) in sorted((CEC_10 if dimension == 10 else CEC_30).items()):
        function = partial(_cec, number, dimension)
        cell = partial(Cell, "clshade", function, dimension, 10_000 * dimension, zero_below=1e-8)
        by_group = cell({"group_crossover": share}, statistic="mean")
        rows.append(
            (f"F{number}", paper, [cell(limit=limit) if limit and with_limits else None, by_group])
        )
    return ["Median", f"Mean, `group_crossover` {share}"], rows


def csa_de_table(folder: Path | None) -> Table:
    rows: list[Row] = []
    for (name, radius), (paper, budget, cooling, spread, *limits) in zip(
        SIX.items(), CSA_DE, strict=True
    ):
        options = {"population": 60, "cooling": cooling, "min_spread": spread}
        rows.append(
            (
                name,
                paper,
                [
                    Cell(
                        "csa-de",
                        partial(functions.classic, name, radius, 30, shifted),
                        30,
                        budget,
                        options,
                        limit,
                    )
                    for shifted, limit in zip((False, True), limits, strict=True)
                ],
            )
        )
    options = {"population": 40, "cooling": 0.95, "cooling_steps": 500, "min_spread": 0}
    for number, (paper, limit) in enumerate(CSA_DE_CF, 1):
        cell = _composition_cell("csa-de", number, folder, 50_000, options, limit)
        rows.append((f"Cf{number}", paper, [None, cell]))
    return ["Plain", "Shifted"], rows


def egea_table(folder: Path | None) -> Table:
    binary, gray = {"population": 100, "gray": False}, {"population": 100}
    rows: list[Row] = []
    for (name, radius), (paper, budget, plain_limit, shifted_limit) in zip(
        SIX.items(), EGEA, strict=True
    ):
        columns = [(False, binary, plain_limit), (True, binary, shifted_limit), (True, gray, None)]
        rows.append(
            (
                name,
                paper,
                [
                    Cell(
                        "egea",
                        partial(functions.classic, name, radius, 30, shifted),
                        30,
                        budget,
                        options,
                        limit,
                    )
                    for shifted, options, limit in columns
                ],
            )
        )
    for number, (paper, limit) in enumerate(EGEA_CF, 1):
        cell = partial(_composition_cell, "egea", number, folder, 36_000)
        rows.append((f"Cf{number}", paper, [None, cell(binary, limit), cell(gray, None)]))
    return ["Binary, plain", "Binary, shifted", "Gray, shifted"], rows


def crdpso_table() -> Table:
    rows: list[Row] = []
    for name, (radius, paper, short_limit, long_limit) in CRDPSO.items():
        plain, shifted = (partial(functions.classic, name, radius, 30, s) for s in (False, True))
        rows.append(
            (
                name,
                paper,
                [
                    Cell("crdpso", plain, 30, 30_000),
                    Cell("crdpso", shifted, 30, 30_000, limit=short_limit),
                    Cell("crdpso", shifted, 30, 300_000, limit=long_limit),
                    Cell("rdpso", shifted, 30, 30_000),
                ],
            )
        )
    return [
        "Plain, 1000·D",
        "Shifted, 1000·D",
        "Shifted, 10000·D",
        "`rdpso`, shifted, 1000·D",
    ], rows


def _composition_cell(
    algorithm: str,
    number: int,
    folder: Path | None,
    budget: int,
    options: Mapping[str, Any],
    limit: float | None,
) -> Cell:
    """The limits hold for the original data only. Most runs on Cf6 end in a far basin."""
    function = partial(_composition, f"Cf{number}", folder)
    statistic = "third best" if number == 6 else "median"
    return Cell(algorithm, function, 10, budget, options, limit if folder else None, statistic)


def run(cell: Cell, seed: int, scale: float) -> float:
    problem = Problem(unit_cube(cell.dimension), round(cell.budget * scale), seed)
    optimizer = new_optimizer(cell.algorithm, problem, cell.options)
    error = lowest_value(optimizer, cell.function(seed), cell.zero_below)
    return 0.0 if error < cell.zero_below else error


def report(table: Table, seeds: range, scale: float, jobs: int | None) -> int:
    """Print a table, and return how many limits are broken."""
    columns, rows = table
    cells = [cell for _, _, row in rows for cell in row if cell]
    errors = in_parallel(run, [(cell, seed, scale) for cell in cells for seed in seeds], jobs)
    verdicts: list[bool] = []
    wins: list[bool] = []

    def measure(cell: Cell, paper: float) -> str:
        ordered = sorted(next(errors) for _ in seeds)
        third_best = ordered[max(round(0.3 * len(ordered)) - 1, 0)]
        figure = {"median": np.median(ordered), "mean": np.mean(ordered)}.get(
            cell.statistic, third_best
        )
        if cell.statistic == "mean":
            wins.append(bool(figure <= paper))
        if cell.limit is None:
            return f"{figure:.3g}"
        verdicts.append(bool(figure <= cell.limit))
        return f"{figure:.3g} ({'≤' if verdicts[-1] else 'BREAKS'} {cell.limit:g})"

    def lines() -> Iterator[list[object]]:
        for name, paper, row in rows:
            yield [name, float(paper), *(measure(cell, paper) if cell else "" for cell in row)]

    print_table(["Function", "Paper", *columns], lines())
    print(f"\n{sum(verdicts)} of {len(verdicts)} limits hold.")
    if wins:
        print(f"The last column matches or beats the paper on {sum(wins)} of {len(wins)}.")
    return verdicts.count(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", help="clshade-10, clshade-30[-fixed], csa-de, egea, crdpso"
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--budget-scale", type=float, default=1, help="a factor on every budget")
    parser.add_argument("--composition-data", type=Path, help="the folder of the .mat files")
    parser.add_argument("--jobs", type=int)
    flags = parser.parse_args()
    tables = {
        "clshade-10": clshade_table(10, 1),
        "clshade-30": clshade_table(30, "adaptive"),
        "clshade-30-fixed": clshade_table(30, 0.5, with_limits=False),
        "csa-de": csa_de_table(flags.composition_data),
        "egea": egea_table(flags.composition_data),
        "crdpso": crdpso_table(),
    }
    if unknown := set(flags.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    if not flags.composition_data:
        print("Cf1 to Cf6 use seeded data, not the original: their figures are not comparable.")
    seeds, broken = range(flags.first_seed, flags.first_seed + flags.seeds), 0
    for name in flags.tables or tables:
        print(f"\n## {name}")
        broken += report(tables[name], seeds, flags.budget_scale, flags.jobs)
    sys.exit(1 if broken else 0)


if __name__ == "__main__":
    main()
