"""What is particular to SQLite."""

import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import Connection, exc

from evotell.store.backend import BUSY_SECONDS, Backend
from evotell.store.errors import DatabaseUnavailableError, StoreError

OLDEST = (3, 32)  # Older ones take at most 999 values in a statement.

_SETTINGS = [
    "PRAGMA synchronous = FULL",  # A commit is on disk when it returns.
    "PRAGMA fullfsync = ON",  # On macOS, a plain fsync stops at the drive's cache.
    "PRAGMA foreign_keys = ON",  # Deleting a study deletes what belongs to it.
]
_TEMPORARY = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,  # as when the process has no file descriptor left
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PROTOCOL,
}
_NETWORK_FILE_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "9p", "sshfs", "glusterfs", "ceph"),
    *("lustre", "gpfs", "beegfs", "panfs", "wekafs", "dvs", "pvfs2", "ceph-fuse"),
}


class Sqlite(Backend):
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        # SQLite has one writer. Its own busy handler sleeps and retries, while a lock queues.
        self._writer = threading.Lock()

    def connect_arguments(self) -> dict[str, Any]:
        return {"timeout": BUSY_SECONDS, "isolation_level": None}  # `begin` says BEGIN itself.

    def configure(self, connection: Any, _: object) -> None:
        for statement in _SETTINGS:
            connection.execute(statement)

    def prepare(self, connection: Connection) -> list[str]:
        if sqlite3.sqlite_version_info < OLDEST:
            raise StoreError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and Evotell needs "
                f"{OLDEST[0]}.{OLDEST[1]}; use a newer Python, or PostgreSQL"
            )
        _use_write_ahead_log(connection)
        self._keep_to_one_name(connection)
        if (kind := _file_system(self.path)) not in _NETWORK_FILE_SYSTEMS:
            return []
        return [
            f"{self.path} is on a network file system ({kind}), where SQLite can lose results. "
            "Put it on a local disk with --database, or use PostgreSQL"
        ]

    def begin(self, connection: Connection, *, writes: bool) -> None:
        connection.connection.cursor().execute("BEGIN IMMEDIATE" if writes else "BEGIN")

    @contextmanager
    def turn_to_write(self) -> Iterator[None]:
        if not self._writer.acquire(timeout=BUSY_SECONDS):
            raise DatabaseUnavailableError("the database is busy")
        try:
            yield
        finally:
            self._writer.release()

    def is_temporary(self, error: BaseException | None) -> bool:
        return getattr(error, "sqlite_errorcode", 0) & 0xFF in _TEMPORARY

    def is_locked(self, error: BaseException | None) -> bool:
        return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY

    def lock_schema(self, connection: Connection) -> None:
        """A writer has locked the whole file already."""

    def skip_trial_ids(self, connection: Connection, count: int) -> None:
        skip = "UPDATE sqlite_sequence SET seq = seq + ? WHERE name = 'trials'"
        if not connection.exec_driver_sql(skip, (count,)).rowcount:  # There has been no trial yet.
            connection.exec_driver_sql("INSERT INTO sqlite_sequence VALUES ('trials', ?)", (count,))

    def _keep_to_one_name(self, connection: Connection) -> None:
        """SQLite finds its log by the file's name, so a second hard link misses the last commits.

        The file's header keeps a checksum of the name under which it is used.
        """
        name = zlib.crc32(bytes(self.path)) >> 1
        last_name = connection.exec_driver_sql("PRAGMA user_version").scalar()
        if last_name == name or not _is_ours_or_empty(connection):
            return
        if last_name and self.path.stat().st_nlink > 1:
            raise StoreError(
                "it is a hard link of a database that was last used under another name, and "
                "SQLite keeps the latest results beside that name. Use that name, or remove "
                "the other links"
            )
        connection.exec_driver_sql(f"PRAGMA user_version = {name}")
        connection.exec_driver_sql("PRAGMA wal_checkpoint")


def _is_ours_or_empty(connection: Connection) -> bool:
    names = connection.exec_driver_sql("SELECT name FROM sqlite_master").scalars().all()
    return not names or "evotell_version" in names


def _use_write_ahead_log(connection: Connection) -> None:
    """With WAL, readers hold up no writer. The file remembers the mode."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except exc.OperationalError as error:
            # SQLite does not wait for this lock, because two that want it could deadlock.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def _file_system(path: Path) -> str:
    """The type of the innermost mount that holds the path. Of two at one place, the later wins."""
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    return str(mounts[-1].fstype).removeprefix("fuse.") if mounts else ""
