"""The time of each answer on a large study, and what it does to a worker's asks and tells."""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import evotell
from benchmarks.exploring.problems import FUNCTIONS
from benchmarks.running import print_table
from evotell_client import Float, Output, Study

WING = FUNCTIONS["Wing weight"]


def round_trip(study: Study) -> float:
    began = time.perf_counter()
    if trial := study.ask():
        study.tell(trial, error="only timed")
    return time.perf_counter() - began


def timed(study: Study, answer: Callable[[], object]) -> list[float]:
    """A change of the study comes first, so that no model is left from the last answer."""
    study.extend(study.info().budget + 1)
    with ThreadPoolExecutor(1) as pool:
        began, running, trips = time.perf_counter(), pool.submit(answer), [round_trip(study)]
        while not running.done():
            time.sleep(0.05)
            trips.append(round_trip(study))
        running.result()
    return [time.perf_counter() - began, max(trips)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000)
    count, rows = parser.parse_args().trials, []
    points = np.random.default_rng(0).random((count, WING.dimension))
    names = [f"x{axis}" for axis in range(WING.dimension)]
    with tempfile.TemporaryDirectory() as folder, evotell.connect(Path(folder, "a.db")) as client:
        for width in (1, 4, 12):
            outputs = [Output(f"f{index}") for index in range(width)]
            parameters = [Float(name, 0, 1) for name in names]
            study = client.create_study(
                f"s{width}",
                parameters,
                budget=9999,
                algorithm="sample",
                outputs=outputs,
                max_consecutive_failures=9999,
            )
            table = np.column_stack(
                [points, *(WING(np.roll(points, i, axis=1)) for i in range(width))]
            )
            header = ",".join([*names, *(output.name for output in outputs)])
            for piece in np.array_split(table, count // 40_000 + 1):
                np.savetxt(
                    path := Path(folder, "a.csv"), piece, "%.9g", ",", header=header, comments=""
                )
                study.import_csv(path)
            usual = np.median([round_trip(study) for _ in range(20)])
            calls: list[Callable[[], object]] = [
                study.sensitivity,
                partial(study.predict, {}),
                study.spread,
            ]
            seconds, trips = np.transpose([timed(study, call) for call in calls])
            rows.append([width, *seconds, usual, trips.max()])
    titles = [
        "Outputs",
        "Sensitivity",
        "Prediction",
        "Spread",
        "Usual ask and tell",
        "Slowest meanwhile",
    ]
    print_table(titles, rows)
