"""The share of runs that come within 1% of the best known design, beside COBYLA and COBYQA.

Each problem has its plain box, and boxes with a random 0 to 40% cut off the way from each bound to
the optimum, so that a method which starts at the centre cannot be lucky every time. Tuning used
seeds below 100, and none of the held-out problems.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.designs.contestants import BUDGETS, CONTESTANTS, EGO, ROUGHNESS, Case, Simulator
from benchmarks.designs.problems import DESIGNS
from benchmarks.running import in_parallel, print_table


def time_to_goal(case: Case) -> float:
    return CONTESTANTS[case.contestant](Simulator(case))


def run(contestant: str, seeds: Sequence[int], **fields: Any) -> dict[Case, float]:
    cases = [
        Case(contestant, kind, name, seed, **fields)
        for kind, designs in DESIGNS.items()
        for name in designs
        for seed in seeds
        if contestant != EGO or kind == "Constrained"
    ]
    return dict(
        zip(cases, in_parallel(time_to_goal, [(case,) for case in cases], None), strict=True)
    )


def shares(times: dict[Case, float], budgets: Sequence[int] = BUDGETS) -> list[str]:
    by_kind = [np.array([t for case, t in times.items() if case.kind == kind]) for kind in DESIGNS]
    return [" / ".join(f"{np.mean(ts <= b):.2f}" for b in budgets if len(ts)) for ts in by_kind]


def time_ratios(one: dict[Case, float], many: dict[Case, float]) -> list[str]:
    """Geometric means. A run that never gets there counts as one that takes the largest budget."""
    ratios = {
        case: min(t, BUDGETS[-1]) / min(u, BUDGETS[-1])
        for (case, u), t in zip(one.items(), many.values(), strict=True)
    }
    logs = [[math.log(r) for case, r in ratios.items() if case.kind == kind] for kind in DESIGNS]
    return [f"{math.exp(np.mean(values)):.2f}" for values in logs]


def rows(seeds: Sequence[int]) -> Iterator[list[str]]:
    alone = run("auto", seeds)
    yield ["auto", *shares(alone)]
    for peer in ("COBYLA", "COBYQA"):
        yield [peer, *shares(run(peer, seeds))]
    yield [
        "auto, held-out problems",
        *shares({c: t for c, t in alone.items() if c.design.is_held_out}),
    ]
    for roughness in ROUGHNESS:
        yield [
            f"auto, {roughness.lower()}",
            *shares(run("auto", seeds, roughness=roughness)),
        ]
    yield [
        "Time with 8 workers over that with 1",
        *time_ratios(alone, run("auto", seeds, workers=8)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    parser.add_argument("--gp", action="store_true", help="beside Optuna's GP, which needs PyTorch")
    parser.add_argument("--only", nargs="+", choices=list(CONTESTANTS), help="these contestants")
    flags = parser.parse_args()
    if flags.gp:
        table = ([c, *shares(run(c, flags.seeds), BUDGETS[:1])] for c in ("auto", "Optuna's GP"))
        print_table(["Within 1% after 60", *DESIGNS], table)
    elif flags.only:
        table = ([c, *shares(run(c, flags.seeds))] for c in flags.only)
        print_table(["Within 1% after 60 / 200", *DESIGNS], table)
    else:
        print_table(["Within 1% after 60 / 200", *DESIGNS], rows(flags.seeds))
