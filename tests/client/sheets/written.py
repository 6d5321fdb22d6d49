"""Random tables as programs and people write them, each with the numbers that it holds."""

import random
from dataclasses import dataclass

TITLES = ["Pressure", "flow", "v(out)", "T", "Head", "q", "dz", "Höhe", "S", "level_2"]
WELLS = ["North", "Lake", "Mill"]
UNITS = ["m3/s", "[kPa]", "(m)", "-", "%", "°C", "mm", "V", "gpm", "furlongs"]
CAPTIONS = [
    "{title} history",
    "Results for {title}",
    "{title}",
    "Maximum {title} per step",
    "Run 3",
    "Run 3 of 7",
    "Version 2.1",
    "Solver started at 12:30:01",
    "nodes = 120",
    "Station: 12",
    "Site{d}North",
    "Elevation{d}120",
    "2024 survey",
    "=" * 20,
    "",
]
FOOTERS = [
    "End of the simulation",
    "Done",
    "Total{d}601",
    "Total{cells}",
    "Mean{cells}",
    "Gesamt{cells}",
    "Elapsed time 12.5",
    "CPU time = 0.25 s",
    "{title} converged",
    "12 rows written",
    "*** finished ***",
    "-" * 20,
    "",
]
REMARKS = ["# restarted", "% {title} is smoothed", "// checked twice", ""]
PAGES = [
    "\f",
    "\f\nPage {page}",
    "Page {page}",
    "\fSolver log, sheet {page}",
    "",
    "\f\n(continued)",
]


@dataclass
class Written:
    text: str
    title: str
    number: int  # of the column
    values: list[float]


def write_table(seed):
    rng = random.Random(seed)
    delimiter = rng.choice([",", ", ", ";", "\t", " ", "fixed", "|"])
    mark = "." if "," in delimiter else rng.choice("..,")
    titles = [rng.choice(["time", "Node", "id"]), *rng.sample(TITLES, rng.randint(1, 4))]
    place, count = rng.randrange(1, len(titles)), rng.choice([1, 2, 3, 8, 30])
    label = rng.choice(["{}", "{}", "{}.5", "W{}", "2020-01-{:02}", "word"])
    form = rng.choice([".2f", ".3f", ".6e", ".0f", "g"])
    rows = [
        [rng.choice(WELLS) + chr(97 + n % 26) if label == "word" else label.format(n)]
        + [format(rng.uniform(-1, 1) * 10 ** rng.randint(0, 4), form) for _ in titles[1:]]
        for n in range(1, count + 1)
    ]
    if rng.random() < 0.15:  # Then the table has no labels, and may have a single column.
        titles, rows, place = titles[1:], [row[1:] for row in rows], place - 1

    def line(cells):
        return "".join(f"{c:>15}" for c in cells) if delimiter == "fixed" else delimiter.join(cells)

    def some(texts, most):
        gap = " " if delimiter == "fixed" else delimiter
        fields = {"title": titles[place], "d": gap, "cells": f"{gap}601" * (len(titles) - 1)}
        return [text.format(**fields) for text in rng.sample(texts, rng.randint(0, most))]

    header = [rng.choice(["", "", "# "]) + line(titles)]
    header += [line(["s", *rng.choices(UNITS, k=len(titles) - 1)])] * (rng.random() < 0.3)
    header += ["-" * 30] * (rng.random() < 0.3)
    prefix = rng.choice(["", "# "])
    lines = [prefix + caption for caption in some(CAPTIONS, 2)] + header
    page, repeats = rng.choice(PAGES), rng.random() < 0.8
    length = rng.choice([5, 100])
    for index, row in enumerate(rows):
        if index and index % length == 0:
            lines += [page.format(page=index // length + 1), *header * repeats]
        lines += some(REMARKS, 1) if rng.random() < 0.1 else []
        lines.append(line([cell.replace(".", mark) for cell in row]))
    if len(titles) == 1:  # Among measurements, a blank line would be a gap.
        lines = list(filter(None, lines))
    text = "\n".join(lines + some(FOOTERS, 2)) + "\n"
    return Written(text, titles[place], place + 1, [float(row[place]) for row in rows])
