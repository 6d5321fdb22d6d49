"""The isomerization of α-pinene. As a command, it reads params.json and prints the outputs."""

import json
from pathlib import Path

import numpy as np
from scipy.linalg import expm

DATA = np.genfromtxt(Path(__file__).with_name("measurements.csv"), delimiter=",", names=True)
MINUTES, SPECIES = DATA["minutes"], (DATA.dtype.names or ())[1:]
PUBLISHED = {"k1": 5.93e-5, "k2": 2.96e-5, "k3": 2.05e-5, "k4": 2.74e-4, "k5": 4.00e-5}


def simulate(params: dict[str, float]) -> dict[str, list[float]]:
    """The reactions are linear, y' = A·y, so y(t) = exp(A·t)·y(0), from y(0) = (100, 0, …, 0)."""
    k1, k2, k3, k4, k5 = (params[name] for name in PUBLISHED)
    rates = np.array(
        [
            [-k1 - k2, 0, 0, 0, 0],
            [k1, 0, 0, 0, 0],
            [k2, 0, -k3 - k4, 0, k5],
            [0, 0, k3, 0, 0],
            [0, 0, k4, 0, -k5],
        ]
    )
    predicted = 100 * expm(rates * MINUTES[:, None, None])[:, :, 0]
    return dict(zip(SPECIES, predicted.T.tolist(), strict=True))


if __name__ == "__main__":
    print(json.dumps(simulate(json.loads(Path("params.json").read_text()))))
