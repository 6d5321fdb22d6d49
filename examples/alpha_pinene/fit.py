"""Fits the rate constants of α-pinene's isomerization, on a server of its own."""

import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from model import DATA, PUBLISHED, SPECIES, simulate

from evotell_client import Client, Float, Output

OUTPUTS = [Output(name, measured=DATA[name].tolist()) for name in SPECIES]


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
        study = client.create_study(
            "alpha-pinene-fit", parameters, budget=90, outputs=OUTPUTS, seed=1
        )
        print(f"Watch it at {url}/studies/{study.name}", flush=True)
        if done := study.info().done:
            print(f"Resuming after {done} evaluations.")
        study.optimize(simulate, jobs=4)
        fit, count = study.fit(), study.info().done
    print(
        f"\nAfter {count} simulations, the squared error is {fit.misfit:.4f} (published: 19.872)."
    )
    print(f"\n{'':4}{'found':>10}{'standard error':>17}{'published':>12}")
    for rate in fit.parameters:
        error = rate.note if rate.standard_error is None else f"{rate.standard_error:.1e}"
        print(f"{rate.name:4}{rate.value:10.2e}{error:>17}{PUBLISHED[rate.name]:12.2e}")
    print("\nTo open the dashboard again, run `make serve EVOTELL_DATABASE=demo.db`")
    print("and go to http://127.0.0.1:8000")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run it again to resume.")
