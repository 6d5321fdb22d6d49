"""The rate of a plain study with `clshade`, beside that of an earlier release."""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.running import print_table
from benchmarks.service import Loop
from evotell_client import Client
from tests.postgres import Postgres
from tests.servers import Server

ROUNDS, SECONDS = 9, 2.0


def rate(step: Callable[[], int]) -> float:
    began, done = time.perf_counter(), 0
    while (spent := time.perf_counter() - began) < SECONDS:
        done += step()
    return done / spent


def beside_release(databases: list[str], release: Path) -> Iterator[list[object]]:
    """Two servers in turns, one of them from the checkout of an earlier release."""
    old = os.environ | {"PYTHONPATH": f"{release}/service:{release}/client"}
    with ExitStack() as stack:
        servers = [Server(databases[0], env=old), Server(databases[1])]
        clients = [stack.enter_context(Client(stack.enter_context(s).url)) for s in servers]
        for title, count in [("One at a time", 1), ("Batches of 100", 100)]:
            loops = [Loop(client, f"by-{count}", count) for client in clients]
            rounds = [[rate(loop) for loop in loops] for _ in range(ROUNDS)]
            then, now = map(statistics.median, zip(*rounds, strict=True))
            yield [title, round(then), round(now), statistics.median(b / a for a, b in rounds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="of the earlier release")
    checkout = parser.parse_args().checkout
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        kinds = {
            "SQLite": [f"{folder}/{name}.db" for name in "ab"],
            "PostgreSQL": [postgres.new_database() for _ in "ab"],
        }
        for kind, databases in kinds.items():
            header = [f"Evaluations a second, {kind}", "The release", "Now", "Ratio"]
            print_table(header, beside_release(databases, checkout))
