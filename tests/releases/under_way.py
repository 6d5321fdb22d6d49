"""Studies whose searches a release has left halfway, with trials out.

To record them, put that release's `service` and `client` first on PYTHONPATH, and run
`python -m tests.releases.under_way VERSION`. A kind of study that it lacks is left out.
"""

import lzma
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.servers import Server
from tests.wire import Api, WireStudy

HERE = Path(__file__).parent
OUT = 3
TIMES = np.linspace(0, 5, 20)
ROTATION = np.linalg.qr(np.sin(np.arange(100) ** 2).reshape(10, 10))[0]


def box(dimension, low=-5):
    return [{"name": f"x{i}", "low": low, "high": 5} for i in range(dimension)]


def ellipsoid(x, _):
    return {"value": np.logspace(0, 6, 10) @ (ROTATION @ (x - np.linspace(-3, 3, 10))) ** 2}


def beam(x, _):
    return {"value": 0.0624 * x.sum(), "constraints": {"g": [6.1, 3.7, 1.9, 0.7, 0.1] @ x**-3 - 1}}


def decays(x, _):
    curve = x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES / 10)
    return {"outputs": {"y": curve.tolist()}}


def bowls(x, _):
    return {"outputs": {"a": np.sum((x - 1) ** 2), "b": np.sum((x - 2) ** 2)}}


def noisy_well(x, trial):
    noise = 0.2 * np.random.default_rng(trial["number"]).normal()
    return {"value": np.log1p((x - 1.7) ** 2).sum() + noise}


MEASURED = [{"name": "y", "measured": decays([1, 4, 4, 1], None)["outputs"]["y"]}]
BOTH = [{"name": name, "direction": "minimize"} for name in "ab"]
# Each has a simulator, the results that are in, and its spec.
STUDIES = {
    "ellipsoid": (ellipsoid, 250, {"parameters": box(10), "budget": 500}),
    "cma-es": (ellipsoid, 60, {"parameters": box(10), "budget": 250, "algorithm": "cma-es"}),
    "beam": (beam, 8, {"parameters": box(5, 0.5), "budget": 60, "constraints": ["g"]}),
    "fit": (decays, 8, {"parameters": box(4, 0), "budget": 60, "outputs": MEASURED}),
    "front": (bowls, 12, {"parameters": box(6), "budget": 70, "outputs": BOTH}),
    "noisy": (noisy_well, 16, {"parameters": box(4), "budget": 120, "noisy": True}),
    "noisy-wide": (noisy_well, 60, {"parameters": box(31), "budget": 900, "noisy": True}),
}


def result(name, trial):
    point = np.array(list(trial["params"].values()))
    return {"id": trial["id"], **STUDIES[name][0](point, trial)}


def record(version):
    with tempfile.TemporaryDirectory() as folder:
        with Server(f"{folder}/a.db") as server:
            api = Api(server.url)
            for name, (_, told, spec) in STUDIES.items():
                if api.send("POST", "/v1/studies", {"name": name, "seed": 1} | spec).is_success:
                    study = WireStudy(api, name)
                    for _ in range(told):
                        study.post("tell", {"results": [result(name, study.ask()[0])]})
                    study.ask(OUT)
        with closing(sqlite3.connect(f"{folder}/a.db")) as db:
            db.execute("VACUUM INTO ?", [copy := f"{folder}/b.db"])
        (HERE / f"{version}-under-way.xz").write_bytes(lzma.compress(Path(copy).read_bytes()))


if __name__ == "__main__":
    record(sys.argv[1])
