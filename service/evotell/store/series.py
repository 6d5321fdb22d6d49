"""The long series among trials' outputs. They are kept apart, so that a trial's row stays small."""

import math

import numpy as np
from sqlalchemy import Connection, delete, func, insert, select

from evotell.store.encoding import pack_floats
from evotell.store.tables import series

Series = dict[str, list[float | None]]  # by output; None is a gap


def write(db: Connection, study: int, by_number: dict[int, Series]) -> None:
    if rows := [
        {
            "study_id": study,
            "number": number,
            "name": name,
            "numbers": pack_floats(np.array(items, float)),
        }
        for number, outputs in by_number.items()
        for name, items in outputs.items()
    ]:
        names = {name for outputs in by_number.values() for name in outputs}
        rewritten = (series.c.number.in_(by_number), series.c.name.in_(names))
        db.execute(delete(series).where(series.c.study_id == study, *rewritten))
        db.execute(insert(series), rows)


def read(db: Connection, study: int, numbers: list[int], names: list[str]) -> dict[int, Series]:
    query = select(series).where(
        series.c.study_id == study, series.c.number.in_(numbers), series.c.name.in_(names)
    )
    found: dict[int, Series] = {}
    for row in db.execute(query) if names else ():
        items = np.frombuffer(row.numbers, dtype="<f8").tolist()
        found.setdefault(row.number, {})[row.name] = [None if math.isnan(x) else x for x in items]
    return found


def latest_size(db: Connection, study: int) -> int:
    """How many numbers the last trial that has long series has in them."""
    of_study = series.c.study_id == study
    last = select(func.max(series.c.number)).where(of_study).scalar_subquery()
    query = select(func.sum(func.length(series.c.numbers))).where(of_study, series.c.number == last)
    return (db.execute(query).scalar() or 0) // 8
