"""The gain of a three-stage amplifier in ngspice, with and without a limit that never binds."""

import argparse
import re
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.offline import OfflineStudy
from benchmarks.running import in_parallel, print_table
from evotell.domain import Domain
from evotell_client import Float, Output
from evotell_client.protocol.fields import Params

BUDGET = 60
PARTS = {"Ru": (2e4, 2e5), "Rd": (5e3, 5e4), "Rc": (500, 1e4), "Re": (300, 3e3), "C": (1e-9, 1e-7)}
PARAMETERS = [Float(f"{part}{stage}", *bounds) for stage in "123" for part, bounds in PARTS.items()]
DECK = """Three common-emitter stages, from a source of 2 kilohms into a load of 2 kilohms
.model npn NPN(BF=150 VAF=80 CJC=4p CJE=10p)
Vcc vcc 0 12
Vin source 0 AC 1
Rs source c0 2k
{stages}
Cout c3 out 1u
Rload out 0 2k
.control
op
print -i(Vcc)
ac lin 1 1k 1k
print vdb(out)
quit
.endc
.end
"""


def simulate(params: Params) -> dict[str, float]:
    lines = []
    for n in (1, 2, 3):
        nodes = [f"vcc b{n}", f"b{n} 0", f"vcc c{n}", f"e{n} 0", f"c{n - 1} b{n}"]
        lines += [f"{p}{n} {at} {params[f'{p}{n}']}" for p, at in zip(PARTS, nodes, strict=True)]
        lines.append(f"Q{n} c{n} b{n} e{n} npn")
    deck = DECK.format(stages="\n".join(lines))
    run = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, check=True)
    current, gain = map(float, re.findall(r"\) = (\S+)", run.stdout))
    return {"gain": gain, "current": current}


def best_gain(contestant: str, seed: int) -> float:
    gains, domain = list[float](), Domain(PARAMETERS)

    def record(params: Params) -> dict[str, Any]:
        outputs = simulate(params)
        gains.append(outputs["gain"])
        return {"outputs": outputs}

    if contestant == "COBYLA":
        minimize(  # type: ignore[call-overload]
            lambda point: -record(domain.params(point.tolist()))["outputs"]["gain"],
            np.full(len(PARAMETERS), 0.5),
            method="COBYLA",
            bounds=[(0, 1)] * len(PARAMETERS),
            options={"rhobeg": 0.25, "maxiter": BUDGET},
        )
    else:
        current = Output("current", max=1 if "limit" in contestant else None)
        outputs = [Output("gain", direction="maximize"), current]
        study = OfflineStudy(parameters=PARAMETERS, outputs=outputs, budget=BUDGET, seed=seed)
        study.run(record, 1, np.random.default_rng(seed))
    return max(gains)


def rows(seeds: Sequence[int]) -> Iterator[list[object]]:
    for contestant in ("auto", "auto, with a limit of 1 A", "COBYLA"):
        cases = [(contestant, seed) for seed in seeds[: 1 if contestant == "COBYLA" else None]]
        gains = list(in_parallel(best_gain, cases, None))
        yield [contestant, float(np.median(gains)), min(gains), max(gains)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    print_table([f"dB after {BUDGET}", "Median", "Least", "Most"], rows(parser.parse_args().seeds))
