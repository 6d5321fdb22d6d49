"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from evotell.store.database import Database, StoreError

# Trials handed out after the backup must not share ids with those handed out after a restore,
# or a worker's late result could be recorded against another point.
_SKIP_IDS = "UPDATE sqlite_sequence SET seq = seq + 100000000 WHERE name = 'trials'"


def back_up(database: Database, target: Path) -> None:
    if not database.is_sqlite:
        raise StoreError("this copies SQLite only; back PostgreSQL up with pg_dump")
    if target.exists():
        raise StoreError(f"{target} exists; a backup never overwrites a file")
    draft = target.absolute().with_name(f"{target.name}.{os.getpid()}.part")
    try:
        with database.connect() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(draft),))  # from one snapshot
        with closing(sqlite3.connect(draft)) as copy, copy:
            copy.execute(_SKIP_IDS)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
