"""The service's speed at 10-D over HTTP, beside Optuna with CMA-ES, all durable.

Whatever is compared is measured in turns, several times over.
"""

import argparse
import asyncio
import itertools
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import httpx
import optuna
import psutil

from benchmarks.running import print_table
from evotell_client import AskRequest, Client, Float, Result, Trial
from tests.postgres import Postgres
from tests.servers import Server

PARAMETERS = [Float(f"x{i}", -5, 5) for i in range(10)]

optuna.logging.set_verbosity(optuna.logging.ERROR)


def sphere(params: dict[str, float]) -> float:
    return sum((x - 1) ** 2 for x in params.values())


def ellipsoid(params: dict[str, float]) -> float:
    """Its parameters interact, unlike those of the sphere."""
    return sphere(params) + sum(x - 1 for x in params.values()) ** 2 / len(params)


class Loop:
    """A worker that tells and asks in one request."""

    def __init__(
        self,
        client: Client,
        name: str,
        count: int = 1,
        function: Callable[[dict[str, float]], float] = sphere,
        **fields: Any,
    ) -> None:
        fields = {"budget": 10**7, "algorithm": "clshade", "seed": 1, **fields}
        self.study = client.create_study(name, PARAMETERS, **fields)
        self.ask, self.function = AskRequest(count=count), function
        self.held: list[Trial] = []

    def __call__(self) -> int:
        results = [Result(id=trial.id, value=self.function(trial.params)) for trial in self.held]
        self.held = self.study.tell_many(results, ask=self.ask).trials
        return len(results)


def optuna_loop(url: str) -> Callable[[], int]:
    study = optuna.create_study(storage=url, sampler=optuna.samplers.CmaEsSampler(seed=1))

    def evaluate() -> int:
        trial = study.ask()
        study.tell(trial, sphere({p.name: trial.suggest_float(p.name, -5, 5) for p in PARAMETERS}))
        return 1

    return evaluate


def throughput(title: str, ours: str, theirs: str) -> list[object]:
    """Each contestant's first 1,000 trials, in ten turns."""
    with Server(ours) as server, Client(server.url) as client:
        loops: list[Callable[[], int]] = [
            optuna_loop(theirs),
            Loop(client, "auto", algorithm="auto", budget=10_000),
            Loop(client, "ellipsoid", function=ellipsoid, algorithm="auto", budget=10_000),
            Loop(client, "model", algorithm="auto", budget=1001),
            Loop(client, "clshade"),
            Loop(client, "batches", 100, algorithm="auto"),
        ]
        done, spent = [0] * len(loops), [0.0] * len(loops)
        for mark, (index, loop) in itertools.product(range(100, 1001, 100), enumerate(loops)):
            began = time.perf_counter()
            while done[index] < mark:
                done[index] += loop()
            spent[index] += time.perf_counter() - began
    peer, *rates = (count / seconds for count, seconds in zip(done, spent, strict=True))
    return [title, peer, *(f"{rate:.0f} ({rate / peer:.1f}×)" for rate in rates)]


def milliseconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


async def wait_in_line(url: str, count: int, stop: threading.Event) -> None:
    """On bare sockets, since a client library would take more CPU than the server."""
    body = b'{"wait": 30}'
    head = "POST /v1/studies/crowded/ask HTTP/1.1\r\nHost: localhost\r\n"
    head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"

    async def wait() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", httpx.URL(url).port)
        try:
            while True:
                writer.write(head.encode() + body)
                await reader.readuntil(b"}")
        finally:
            writer.close()

    waiters = [asyncio.create_task(wait()) for _ in range(count)]
    await asyncio.to_thread(stop.wait)
    assert not any(waiter.done() for waiter in waiters)
    for waiter in waiters:
        waiter.cancel()


def crowding(database: str) -> Iterator[list[object]]:
    """The time of a tell, while something else keeps the same server busy."""
    with Server(database) as server, Client(server.url) as client:
        crowded = client.create_study(
            "crowded", PARAMETERS, budget=2000, algorithm="shade", options={"population": 2000}
        )
        out = [trial for _ in range(2) for trial in crowded.ask_many(1000).trials]
        wide = [Float(f"x{i}", 0, 1) for i in range(500)]
        slow = client.create_study(
            "slow", wide, budget=10**6, algorithm="cma-es", options={"diagonal": False}
        )
        process = psutil.Process(server.process.pid)

        def step_slowly(stop: threading.Event) -> None:
            while not stop.is_set():
                slow.tell_many(
                    Result(id=t.id, value=sphere(t.params)) for t in slow.ask_many(22).trials
                )

        def watch(stop: threading.Event) -> None:
            while not stop.is_set():
                httpx.get(f"{server.url}/studies/crowded").raise_for_status()

        loads: dict[str, Callable[[threading.Event], Any]] = {
            "Nothing": lambda stop: None,
            "500 long polls on the same study": lambda stop: asyncio.run(
                wait_in_line(server.url, 500, stop)
            ),
            "Another study's steps at 500-D, without a break": step_slowly,
            "The dashboard, reloaded without a break": watch,
        }
        for title, load in loads.items():
            thread = threading.Thread(target=load, args=[stop := threading.Event()])
            thread.start()
            time.sleep(3)
            cpu = process.cpu_percent(interval=3)
            times = sorted(milliseconds(lambda: crowded.tell(out.pop(), 1.0)) for _ in range(200))
            stop.set()
            thread.join()
            yield [title, times[100], times[-2], f"{cpu:.0f}%"]


def print_throughput(folder: str, postgres: Postgres) -> None:
    theirs = postgres.new_database().replace("postgresql:", "postgresql+psycopg:")
    cases = [
        ("SQLite", f"{folder}/ours.db", f"sqlite:///{folder}/theirs.db"),
        ("PostgreSQL", postgres.new_database(), theirs),
    ]
    header = [
        "Evaluations a second",
        "Optuna",
        "auto",
        "auto on the ellipsoid",
        "auto with a budget of 1,001",
        "clshade",
        "auto in batches of 100",
    ]
    print_table(header, (throughput(*case) for case in cases))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["throughput", "crowding"])
    table = parser.parse_args().table
    with tempfile.TemporaryDirectory() as scratch, Postgres() as server:
        if table == "throughput":
            print_throughput(scratch, server)
        else:
            titles = [
                "Beside",
                "A tell, median ms",
                "99th percentile",
                "Server's CPU without tells",
            ]
            print_table(titles, crowding(f"{scratch}/a.db"))
