"""Points that a user wants to be tried next. None is tried twice, unless the study is noisy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from evotell.store import enqueued as stored
from evotell.studies.core.study import Study
from evotell.studies.trials.cells import Cells
from evotell_client.protocol.fields import Params


@dataclass(frozen=True)
class Waiting:
    id: int
    point: list[float]
    params: Params


def add(study: Study, all_params: Iterable[Params]) -> int:
    """Enqueue those that are within the space and new, and say how many they are."""
    located = filter(None, map(study.plan.locate, all_params))
    new = {Cells(study).of(params): params for _, params in located}
    cells = list(new)
    known = Cells(study).taken(cells) | stored.waiting_cells(study.db, study.row.id, cells)
    new = {cell: params for cell, params in new.items() if cell not in known}
    stored.add(study.db, study.row.id, new)
    study.row.enqueued += len(new)
    return len(new)


def peek(study: Study, count: int) -> list[Waiting]:
    """The first ones. Any that have left the space, or have been tried meanwhile, are dropped."""
    while count and study.row.enqueued:
        waiting: dict[int, Waiting] = {}
        rows = stored.first(study.db, study.row.id, count)
        for row in rows:
            if located := study.plan.locate(row.params):
                waiting.setdefault(Cells(study).of(located[1]), Waiting(row.id, *located))
        taken = Cells(study).taken(list(waiting))
        good = [item for cell, item in waiting.items() if cell not in taken]
        if len(good) == len(rows):
            return good
        remove(study, list({row.id for row in rows} - {item.id for item in good}))
    return []


def remove(study: Study, ids: Sequence[int]) -> None:
    if ids:
        stored.remove(study.db, list(ids))
        study.row.enqueued -= len(ids)
