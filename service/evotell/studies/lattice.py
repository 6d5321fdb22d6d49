"""A space whose parameters are all discrete: no point of it is evaluated twice."""

import hashlib
import json
from collections.abc import Iterator
from itertools import count

import numpy as np

from evotell.space import Discrete, Space
from evotell.store import trials
from evotell.studies.study import Study
from evotell_client.protocol.fields import Params

_TRIED_AT_ONCE = 16, 4096  # at first, and at most


def cell_of(params: Params) -> int:
    """A 63-bit digest, which the database can index whatever the number of parameters."""
    text = json.dumps(list(params.values()))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) >> 1


class Lattice:
    """Claims cells within one transaction."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._claimed: set[int] = set()  # not yet in the database

    def claim(self, params: Params) -> int | None:
        """The cell of these values, if it was free."""
        cell = cell_of(params)
        return None if self._claim_first([cell]) is None else cell

    def claim_near(self, point: list[float], params: Params) -> tuple[list[float], Params, int]:
        """The point itself if its cell is free, or else a free one nearby. There must be one."""
        if (cell := self.claim(params)) is not None:
            return point, params, cell
        space, plan = self._study.plan.space, self._study.plan
        rng = np.random.default_rng([plan.seed % 2**64, self._study.trial_count])
        batches = _ever_farther(space, point, rng)
        while True:
            points = next(batches)
            cells = [cell_of(space.params(point)) for point in points]
            if (index := self._claim_first(cells)) is not None:
                return points[index], space.params(points[index]), cells[index]

    def _claim_first(self, cells: list[int]) -> int | None:
        taken = trials.taken_cells(self._study.db, self._study.row.id, cells)
        for index, cell in enumerate(cells):
            if cell not in taken and cell not in self._claimed:
                self._claimed.add(cell)
                self._study.row.cells += 1
                return index
        return None


def _ever_farther(
    space: Space, point: list[float], rng: np.random.Generator
) -> Iterator[list[list[float]]]:
    """Batches of random points: first one step away on one axis, in the end anywhere."""
    axes = [axis for axis in space.free.values() if isinstance(axis, Discrete)]
    sizes = np.array([axis.levels for axis in axes])
    home = np.array([axis.level_at(at) for axis, at in zip(axes, point, strict=True)])
    for round_ in count():
        size = min(_TRIED_AT_ONCE[0] << round_ // 2, _TRIED_AT_ONCE[1])
        reach = np.minimum(sizes, 2 ** min(round_ // 2, 60))
        moved = rng.random((size, len(axes))) < round_ / (4 * len(axes))
        moved[np.arange(size), rng.integers(len(axes), size=size)] = True
        others = rng.integers(
            np.maximum(home - reach, 0), np.minimum(home + reach + 1, sizes), moved.shape
        )
        levels = np.where(moved, others, home).tolist()
        yield [
            [axis.centre(level) for axis, level in zip(axes, row, strict=True)] for row in levels
        ]
