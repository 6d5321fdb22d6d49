"""The trials that no other dominates, in a study with several objectives.

The database marks them. A process also keeps them as arrays, for as long as the stamp in the
study's row stays the same, so that a tell need not read a front of many thousand trials.
"""

import secrets
from dataclasses import dataclass
from itertools import compress

import numpy as np

from evotell.analysis import fronts
from evotell.optimizers.scores import Floats, Indices, Mask
from evotell.store import trials
from evotell.store.encoding import pack_floats, unpack_floats
from evotell.studies.cache import Cache
from evotell.studies.study import Study


@dataclass(frozen=True)
class Front:
    ids: Indices
    numbers: Indices
    columns: Floats  # a row for each objective, since NumPy is quickest along rows

    @property
    def objectives(self) -> Floats:
        return self.columns.T

    @property
    def best_id(self) -> int:
        return int(self.ids[fronts.nearest_to_ideal(self.objectives)].min())


_by_stamp: Cache[Front] = Cache(64)


def front_of(study: Study) -> Front:
    """During a rebuild, it is that of the trials that have been judged anew."""
    row = study.row
    if front := _by_stamp.get(row.front_stamp):
        return front
    stop = study.trial_count if row.judged is None else row.judged
    rows = trials.on_front(study.db, row.id, stop) if row.front_stamp else []
    objectives = unpack_floats([trial.front for trial in rows], len(study.plan.goal.objectives))
    ids, numbers = np.array([trial[:2] for trial in rows], np.intp).reshape(-1, 2).T
    front = Front(ids, numbers, np.ascontiguousarray(objectives.T))
    if row.front_stamp:
        _by_stamp.put(row.front_stamp, front)
    return front


def add(study: Study, trial: int, number: int, objectives: tuple[float, ...]) -> float | None:
    """Offer a feasible result. Return the hypervolume that it adds, or None if it is dominated."""
    old, point = front_of(study), np.array(objectives)[:, None]
    is_no_worse, is_no_better = (
        (old.columns <= point).all(axis=0),
        (old.columns >= point).all(axis=0),
    )
    if (is_no_worse & ~is_no_better).any():
        return None
    stays = np.asarray(is_no_worse | ~is_no_better)
    columns = np.hstack([old.columns.compress(stays, axis=1), point])
    new = Front(np.append(old.ids[stays], trial), np.append(old.numbers[stays], number), columns)
    _replace(study, old, new, stays)
    corners = np.array([columns.min(axis=1), columns.max(axis=1)])
    return fronts.gain(fronts.scaled(point.T, corners)[0], fronts.scaled(old.objectives, corners))


def add_many(study: Study, results: list[tuple[int, int, tuple[float, ...]]]) -> list[int]:
    """Offer feasible results, each as id, number and objectives. Return the ids that get on it."""
    if not results:
        return []
    old, (ids, numbers, objectives) = front_of(study), zip(*results, strict=True)
    columns = np.hstack([old.columns, np.transpose(objectives)])
    stays = fronts.on_front(columns.T)
    new = Front(
        np.append(old.ids, ids)[stays],
        np.append(old.numbers, numbers)[stays],
        columns.compress(stays, axis=1),
    )
    _replace(study, old, new, stays[: len(old.ids)])
    return list(compress(ids, stays[len(old.ids) :]))


def _replace(study: Study, old: Front, new: Front, stays: Mask) -> None:
    """The new front has the old trials that stay, and after them those that it gains."""
    kept = int(stays.sum())
    gained = zip(new.ids[kept:].tolist(), new.objectives[kept:], strict=True)
    trials.change(study.db, [{"trial": id_, "front": None} for id_ in old.ids[~stays].tolist()])
    trials.change(study.db, [{"trial": id_, "front": pack_floats(row)} for id_, row in gained])
    _by_stamp.take(study.row.front_stamp)
    study.row.front_stamp = 1 + secrets.randbits(62)
    _by_stamp.put(study.row.front_stamp, new)
