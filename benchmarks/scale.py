"""What calls cost in a large study beside a small one, and what its rebuild costs.

Each study has a server and a database of its own, and is filled through the protocol. The two are
measured in turns. The times are means, so that the optimizer's steps count.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import httpx

from benchmarks.running import print_table
from benchmarks.service import PARAMETERS, milliseconds, sphere
from evotell_client import AskRequest, Client, Float, Output, Result, Study, Trial
from tests.postgres import Postgres
from tests.servers import Server

SAMPLES, SORTS = 60, 3
NEAR, FAR = Output("near", direction="minimize"), Output("far", direction="minimize")
JOBS: dict[str, tuple[tuple[int, int], dict[str, Any]]] = {
    "plain": ((1000, 1_000_000), {"outputs": [NEAR], "algorithm": "clshade"}),
    "front": ((2000, 100_000), {"outputs": [NEAR, FAR]}),
}


def result_of(trial: Trial, has_front: bool) -> Result:
    far = {"far": sum((x + 1) ** 2 for x in trial.params.values())} if has_front else {}
    return Result(id=trial.id, outputs={"near": sphere(trial.params), **far})


class Filled:
    def __init__(self, stack: ExitStack, database: str, job: str, size: int) -> None:
        self.server, self.size = stack.enter_context(Server(database)), size
        self.http = stack.enter_context(httpx.Client(base_url=self.server.url, timeout=600))
        client = stack.enter_context(Client(self.server.url, timeout=3600))
        self.has_front = job == "front"
        self.study: Study = client.create_study(
            "a", PARAMETERS, budget=10**7, seed=1, **JOBS[job][1]
        )
        held, done = list[Trial](), 0
        while done < size:
            ask = AskRequest(count=min(1000, 100 + done // 10))
            held = self.study.tell_many(self.results(held), ask=ask).trials
            done += len(held)
        self.study.tell_many(self.results(held))

    def results(self, trials: list[Trial]) -> list[Result]:
        return [result_of(trial, self.has_front) for trial in trials]

    def getting(self, path: str) -> Callable[[], object]:
        return lambda: self.http.get(path).raise_for_status()

    def calls(self) -> dict[str, Callable[[], object]]:
        asked: list[Trial] = []
        return {
            "Ask": lambda: asked.extend(self.study.ask_many(1).trials),
            "Tell": lambda: self.study.tell_many(self.results(asked)),
            "The study": self.study.info,
            "A page of trials": self.getting(f"/v1/studies/a/trials?after={self.size - 200}"),
            "The study's page": self.getting("/studies/a"),
        }

    def sorts(self) -> dict[str, Callable[[], object]]:
        return {
            "The table, sorted by value": self.getting("/studies/a/trials?sort=value"),
            "Sorted by a parameter": self.getting("/studies/a/trials?sort=param.x3&state=feasible"),
        }


def compare(
    sides: list[Filled], calls: Callable[[Filled], dict[str, Callable[[], object]]], samples: int
) -> Iterator[list[object]]:
    times = [
        [{title: milliseconds(call) for title, call in calls(side).items()} for side in sides]
        for _ in range(samples + 1)
    ][1:]
    for title in times[0][0]:
        few, many = (statistics.mean(pair[side][title] for pair in times) for side in (0, 1))
        yield [f"{title}, ms", f"{few:,.1f}", f"{many:,.1f}", many / few]


def rebuild(large: Filled) -> Iterator[list[object]]:
    """A bound is widened, while trials that were out are told."""
    study, wider = large.study, [Float("x0", -5, 10), *PARAMETERS[1:]]
    out, tells, began = study.ask_many(1000).trials, [], time.perf_counter()
    with ThreadPoolExecutor() as pool:
        updating = pool.submit(lambda: study.update(parameters=wider))
        while out and not updating.done():
            tells.append(milliseconds(lambda: study.tell_many(large.results([out.pop()]))))
            time.sleep(0.3)
        updating.result()
    yield ["A rebuild, s", "", round(time.perf_counter() - began), ""]
    yield ["A tell during it, ms", "", f"{statistics.mean(tells):,.1f}", ""]
    yield ["The first ask after it, ms", "", f"{milliseconds(study.ask):,.0f}", ""]


def rows(databases: list[str], job: str) -> Iterator[list[object]]:
    with ExitStack() as stack:
        sizes = JOBS[job][0]
        sides = [Filled(stack, url, job, size) for url, size in zip(databases, sizes, strict=True)]
        yield from compare(sides, Filled.calls, SAMPLES)
        if job == "front":
            yield ["Trials on the front", *(f"{len(side.study.front()):,}" for side in sides), ""]
        else:
            yield from compare(sides, Filled.sorts, SORTS)
            yield from rebuild(sides[1])
        yield ["Peak memory, MB", *(round(side.server.peak_megabytes) for side in sides), ""]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=list(JOBS))
    parser.add_argument("--postgresql", action="store_true")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        urls = [postgres.new_database() if flags.postgresql else f"{folder}/{n}.db" for n in "ab"]
        header = ["", *(f"{size:,} trials" for size in JOBS[flags.job][0]), "Ratio"]
        print_table(header, rows(urls, flags.job))
