"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from evotell.store.database import Database
from evotell.store.errors import StoreError
from evotell_client.durable import put_in_place


def back_up(database: Database, target: Path) -> None:
    if not database.is_sqlite:
        raise StoreError("this copies SQLite only; back PostgreSQL up with pg_dump")
    for taken in (target, Path(f"{target}-wal")):  # SQLite would apply a stray log to the copy.
        if taken.exists():
            raise StoreError(f"{taken} exists; a backup never overwrites a file")
    draft = target.absolute().with_name(f"{target.name}.{os.getpid()}.part")
    try:
        with database.connect() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(draft),))  # from one snapshot
        with closing(sqlite3.connect(draft)) as copy:
            copy.execute("PRAGMA user_version = 0")  # The copy has not been used under any name.
        put_in_place(draft, target)
    finally:
        draft.unlink(missing_ok=True)
