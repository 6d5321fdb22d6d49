"""Queries on the optimizers' stored states."""

from sqlalchemy import Connection, insert, select, update

from evotell.store.tables import optimizers


def read(db: Connection, study: int) -> bytes:
    query = select(optimizers.c.state).where(optimizers.c.study_id == study)
    return db.execute(query).scalar() or b""


def write(db: Connection, study: int, revision: int, state: bytes) -> None:
    if revision == 1:
        db.execute(insert(optimizers), {"study_id": study, "state": state})
    else:
        db.execute(update(optimizers).where(optimizers.c.study_id == study), {"state": state})
