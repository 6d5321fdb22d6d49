"""What steering costs: to a study that uses none of it, and to one of a million trials."""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks.running import print_table
from benchmarks.service import PARAMETERS, Loop, milliseconds, rate, sphere
from evotell_client import Client, Float
from tests.servers import Postgres, Server

ROUNDS = 9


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


def rebuild(database: str, size: int) -> list[object]:
    with Server(database) as server, Client(server.url) as client, ThreadPoolExecutor() as pool:
        loop, done = Loop(client, "large", 1000), 0
        while done < size:
            done += loop()
        out, tells, began = loop.held, [], time.perf_counter()
        wider = [Float("x0", -5, 10), *PARAMETERS[1:]]
        updating = pool.submit(lambda: loop.study.update(parameters=wider))
        while not updating.done() and (trial := out.pop() if out else None):
            tells.append(milliseconds(lambda: loop.study.tell(trial, sphere(trial.params))))
            time.sleep(0.3)
        updating.result()
        seconds, first_ask = time.perf_counter() - began, milliseconds(loop.study.ask) / 1000
        times = [statistics.median(tells), max(tells)]
        return [round(seconds), first_ask, *times, round(server.peak_megabytes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="compare with this checkout, and do no more")
    parser.add_argument("--trials", type=int, default=1_000_000)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        kinds = {
            "SQLite": [f"{folder}/{name}.db" for name in "ab"],
            "PostgreSQL": [postgres.new_database() for _ in "ab"],
        }
        if flags.release:
            for kind, databases in kinds.items():
                header = [f"Evaluations a second, {kind}", "The release", "Now", "Ratio"]
                print_table(header, beside_release(databases, flags.release))
        else:
            header = ["", "Rebuild, s", "First ask, s", "A tell meanwhile, ms", "The slowest"]
            rows = ([kind, *rebuild(urls[0], flags.trials)] for kind, urls in kinds.items())
            print_table([*header, "Peak memory, MB"], rows)


if __name__ == "__main__":
    main()
