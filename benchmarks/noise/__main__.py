"""Regret under noise, beside pycma, TBPSA and TPE; and how honest the estimate is.

Regret is the true mean at the recommended point less the optimum, over the same for the median
random point. Optimism is the true mean less the reported one, in standard deviations of one
evaluation. Tuning used seeds below 100, and none of the held-out problems.
"""

import argparse
import math
import time
from dataclasses import dataclass

import numpy as np

from benchmarks.noise.contestants import CONTESTANTS, Simulator
from benchmarks.noise.problems import PROBLEMS
from benchmarks.running import in_parallel, print_table

SEEDS = {200: 8, 1000: 3}  # by budget
COVERAGE_SEEDS = 15  # with one worker, and again with eight


@dataclass(frozen=True)
class Run:
    contestant: str
    name: str
    seed: int
    budget: int
    log_regret: float
    milliseconds: float
    optimism: float | None
    is_covered: bool


def run(contestant: str, name: str, seed: int, budget: int) -> Run:
    problem, began = PROBLEMS[name], time.process_time()
    answer = CONTESTANTS[contestant](simulator := Simulator(problem, seed, budget))
    milliseconds = 1000 * (time.process_time() - began) / budget
    truth, optimism, is_covered = problem.mean(answer.point), None, False
    if estimate := answer.estimate:
        noise = float(np.std([simulator(answer.point) for _ in range(100)]))
        optimism, is_covered = (
            (truth - estimate.value) / noise,
            estimate.low <= truth <= estimate.high,
        )
    log_regret = math.log10(problem.regret(answer.point))
    return Run(contestant, name, seed, budget, log_regret, milliseconds, optimism, is_covered)


def seeds_of(contestant: str, budget: int) -> range:
    if budget == 200 and contestant in ("auto", "auto, 8 workers"):
        return range(100, 100 + COVERAGE_SEEDS)
    is_slow = budget == 1000 and contestant == "Optuna's TPE"
    return range(
        100,
        100 + (1 if is_slow else 0 if budget == 1000 and "auto," in contestant else SEEDS[budget]),
    )


def regrets(runs: list[Run]) -> list[str]:
    by_budget = ([one.log_regret for one in runs if one.budget == budget] for budget in SEEDS)
    return [f"{np.mean(logs):.2f}" if logs else "" for logs in by_budget]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    cases = [
        (c, n, s, b) for c in CONTESTANTS for b in SEEDS for n in PROBLEMS for s in seeds_of(c, b)
    ]
    runs = list(in_parallel(run, cases, None))
    held_out = [one for one in runs if PROBLEMS[one.name].is_held_out]
    print_table(
        ["Mean log10 regret after", "200", "1,000", "Held out, 200", "Held out, 1,000"],
        (
            [
                c,
                *(
                    cell
                    for some in (runs, held_out)
                    for cell in regrets([r for r in some if r.contestant == c])
                ),
            ]
            for c in CONTESTANTS
        ),
    )
    print_table(
        ["At 200 / 1,000", *CONTESTANTS],
        (
            [
                n,
                *(
                    " / ".join(regrets([r for r in runs if (r.contestant, r.name) == (c, n)]))
                    for c in CONTESTANTS
                ),
            ]
            for n in PROBLEMS
        ),
    )
    ours = [one for one in runs if one.contestant.startswith("auto")]
    optimism = np.median([one.optimism for one in ours if one.optimism is not None])
    covered, slowest = (
        np.mean([one.is_covered for one in ours]),
        max(one.milliseconds for one in ours),
    )
    header = ["Runs of auto", "Median optimism", "Covered", "Most ms an evaluation"]
    print_table(header, [[len(ours), float(optimism), f"{covered:.1%}", slowest]])


if __name__ == "__main__":
    main()
