"""How busy a crowd of workers is, on one study with `auto` at 10 parameters.

A simulation sleeps for 5 to 15 s. As ours do, each worker tells and asks in one request, and sends
a heartbeat every 15 s. The workers start during the first 10 s, and are measured for the time after
that. They share the machine with the server and the database, and use bare sockets, since a client
library would take more of the processor than the server does.
"""

import argparse
import asyncio
import json
import random
import resource
import tempfile
import time
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil

from benchmarks.running import print_table
from evotell_client import Client, Float, Output
from tests.postgres import Postgres
from tests.servers import Server

PARAMETERS = [Float(f"x{i}", -5, 5) for i in range(10)]
WARM_UP, HEARTBEAT = 10, 15  # seconds
CURVES = np.cos(np.outer(np.linspace(0, 3, 100), np.arange(10)))

JOBS: dict[str, tuple[list[Output], Callable[[Any], dict[str, Any]]]] = {
    "plain": ([Output("f", direction="minimize")], lambda x: {"f": _valley(x)}),
    "limits": (
        [Output("f", direction="minimize"), *(Output(f"g{i}", max=1.5) for i in range(5))],
        lambda x: {"f": _valley(x), **{f"g{i}": x[i] ** 2 + x[i + 1] for i in range(5)}},
    ),
    "fit": (
        [Output("y", measured=np.sin(np.arange(100) / 9).tolist())],
        lambda x: {"y": (CURVES @ np.tanh(x / 3)).tolist()},
    ),
}


def _valley(x: Any) -> float:
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


class Connection:
    def __init__(self, port: int) -> None:
        self._port = port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def post(self, verb: str, fields: dict[str, Any]) -> Any:
        """Any answer but 200 ends the benchmark."""
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        (reader, writer), body = self._streams, json.dumps(fields)
        writer.write(
            f"POST /v1/studies/crowd/{verb} HTTP/1.1\r\nHost: localhost\r\n"
            f"Idempotency-Key: {uuid.uuid4().hex}\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        head = await reader.readuntil(b"\r\n\r\n")
        reply = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        if head.split()[1] != b"200":
            raise RuntimeError(reply)
        return json.loads(reply)


class Crowd:
    def __init__(self, port: int, job: str, seconds: float) -> None:
        self._port, self._simulate = port, JOBS[job][1]
        self._start = time.monotonic() + WARM_UP
        self._end = self._start + seconds
        self.idle, self.waits, self.told = 0.0, list[float](), dict[int, Any]()

    async def run(self, workers: int) -> None:
        await asyncio.gather(*map(self._work, range(workers)))

    async def _work(self, number: int) -> None:
        rng, connection, results = random.Random(number), Connection(self._port), list[Any]()
        await asyncio.sleep(rng.uniform(0, WARM_UP))
        beat = time.monotonic() + HEARTBEAT
        ask = {"worker": f"w{number}", "wait": 20, "lease_seconds": 60}
        while (began := time.monotonic()) < self._end:
            trials = (await connection.post("tell", {"results": results, "ask": ask}))["trials"]
            self.waits.append((now := time.monotonic()) - began)
            self.idle += max(min(now, self._end) - max(began, self._start), 0)
            results, done = [], min(now + rng.uniform(5, 15), self._end)
            for trial in trials:
                if beat < done:
                    await asyncio.sleep(beat - time.monotonic())
                    beat = time.monotonic() + HEARTBEAT
                    await connection.post("heartbeat", {"ids": [trial["id"]]})
                await asyncio.sleep(done - time.monotonic())
                self.idle += max(min(time.monotonic(), self._end) - max(done, self._start), 0)
                self.told[trial["id"]] = self._simulate(np.array(list(trial["params"].values())))
                results.append({"id": trial["id"], "outputs": self.told[trial["id"]]})
        await connection.post("tell", {"results": results})


def measure(database: str, job: str, workers: int, seconds: float) -> list[object]:
    with Server(database) as server, Client(server.url) as client:
        study = client.create_study("crowd", PARAMETERS, budget=10**6, outputs=JOBS[job][0], seed=1)
        crowd, process = Crowd(server.port, job, seconds), psutil.Process(server.process.pid)
        process.cpu_percent()
        asyncio.run(crowd.run(workers))
        load, trials = process.cpu_percent(), study.trials()
        assert {
            t.id for t in trials if t.state == "complete" and t.attempts == 1
        } == crowd.told.keys()
        assert all(t.outputs.items() <= crowd.told[t.id].items() for t in trials)
    busy, waits = 1 - crowd.idle / seconds / workers, np.quantile(crowd.waits, [0.5, 0.99]) * 1000
    return [f"{busy:.1%}", *(f"{wait:,.0f}" for wait in waits), f"{len(trials):,}", f"{load:.0f}%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[1000, 5000])
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--seconds", type=float, default=40)
    flags = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        kinds = {
            "SQLite": lambda: f"{folder}/{uuid.uuid4().hex}.db",
            "PostgreSQL": postgres.new_database,
        }
        print_table(
            [
                "Workers",
                "Job",
                "Database",
                "Busy",
                "Median wait, ms",
                "99th percentile",
                "Trials",
                "Server's CPU",
            ],
            (
                [f"{workers:,}", job, kind, *measure(new(), job, workers, flags.seconds)]
                for workers in flags.workers
                for job in flags.jobs
                for kind, new in kinds.items()
            ),
        )


if __name__ == "__main__":
    main()
