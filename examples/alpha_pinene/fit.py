"""Fits the rate constants of α-pinene's isomerization, on a server of its own."""

import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from evotell_client import Client, Float

DATA = np.loadtxt(Path(__file__).with_name("measurements.csv"), delimiter=",", skiprows=1)
MINUTES, MEASURED = DATA[:, 0], DATA[:, 1:]
PUBLISHED = {"k1": 5.93e-5, "k2": 2.96e-5, "k3": 2.05e-5, "k4": 2.74e-4, "k5": 4.00e-5}


def squared_error(params: dict[str, float]) -> float:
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
    return float(np.sum((predicted - MEASURED) ** 2))


@contextmanager
def server() -> Iterator[str]:
    """Run `evotell serve` in a session of its own, so that Ctrl-C reaches the workers first."""
    command = [sys.executable, "-m", "evotell", "serve", "--port", "0", "--database", "demo.db"]
    command += ["--log-level", "warning"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            greeting = process.stdout.readline().decode() if process.stdout else ""
            if not greeting:
                sys.exit("The server did not start.")
            yield next(word for word in greeting.split() if word.startswith("http://"))
        finally:
            process.terminate()


def main() -> None:
    with server() as url, Client(url) as client:
        parameters = [Float(name, 1e-7, 1e-2, log=True) for name in PUBLISHED]
        study = client.create_study("alpha-pinene", parameters, budget=1500, workers=4, seed=1)
        print(f"Watch it at {url}/studies/{study.name}", flush=True)
        if done := study.info().done:
            print(f"Resuming after {done} evaluations.")
        best = study.optimize(squared_error, jobs=4)
    if best is None:
        sys.exit("No evaluation succeeded.")
    print(f"\n{'':14}{'found':>10}{'published':>12}")
    print(f"{'squared error':14}{best.value:10.4f}{19.872:12.3f}")
    for name, published in PUBLISHED.items():
        print(f"{name:14}{best.params[name]:10.2e}{published:12.2e}")
    print("\nTo open the dashboard again, run `make serve EVOTELL_DATABASE=demo.db`")
    print("and go to http://127.0.0.1:8000")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run it again to resume.")
