"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Double, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

BUSY_SECONDS = 10  # how long a transaction waits for a lock or a connection

_READ_ONLY = "25006"  # the SQLSTATE, which psycopg does not count as an OperationalError

_SQLITE_SETTINGS = [
    "PRAGMA synchronous = FULL",  # a commit is on disk when it returns
    "PRAGMA fullfsync = ON",  # on macOS too, whose plain fsync stops at the drive's cache
    "PRAGMA foreign_keys = ON",  # deleting a study deletes what belongs to it
]
_POSTGRESQL_SETTINGS = [
    # Keep a setting that waits for replicas; overrule one that does not wait for the disk.
    "SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'",
    f"SET lock_timeout = '{BUSY_SECONDS}s'",
    "SET idle_in_transaction_session_timeout = '60s'",  # a frozen server must let go of its study
    "SET extra_float_digits = 1",  # floats come back with all their bits
]


class StoreError(Exception):
    """The database cannot be used, and trying again will not help."""


class DatabaseUnavailableError(StoreError):
    """The database is absent, busy or full. The same call may succeed later."""


class Now(FunctionElement[float]):
    """The database's clock: the one clock that all servers share."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


def parse_location(location: str) -> URL:
    """A SQLite file's path, or a `sqlite://` or `postgresql://` URL, as SQLAlchemy wants it."""
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
        if url.host and "@" in f"{url.host}{url.database}":
            raise ValueError  # part of a password would pass for the host, and be shown
    except (exc.ArgumentError, ValueError):
        raise StoreError(
            "cannot read the database URL; is a special character unescaped?"
        ) from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise StoreError(f"the database must be SQLite or PostgreSQL, got {url.drivername}://")
    if not url.database or url.database == ":memory:":
        raise StoreError("the database must be a file: in memory, results would be lost")
    return URL.create("sqlite", database=str(Path(url.database).expanduser().absolute()))


class Database:
    def __init__(self, location: str) -> None:
        self.url = parse_location(location)
        self.is_sqlite = self.url.drivername == "sqlite"
        # SQLite has one writer. Its own busy handler sleeps and retries; a lock queues.
        self._sqlite_writer = threading.Lock()
        self._engine = create_engine(
            self.url,
            pool_size=20,
            max_overflow=0,
            pool_timeout=BUSY_SECONDS,
            pool_use_lifo=True,  # the connection used last has the warmest cache
            hide_parameters=True,
            connect_args=(
                {"timeout": BUSY_SECONDS, "isolation_level": None}  # `write` says BEGIN itself
                if self.is_sqlite
                else {"connect_timeout": 5, "tcp_user_timeout": 20_000}
            ),
        )
        event.listen(self._engine, "connect", self._configure)

    def __str__(self) -> str:
        """Where the database is, without any password."""
        if self.is_sqlite:
            return str(self.url.database)
        url = self.url
        return str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A snapshot, which holds up no writer."""
        with self.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection
            connection.commit()  # after a rollback, psycopg forgets its prepared statements

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends, or leaves no trace."""
        with self._turn_to_write(), self.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # PostgreSQL locks the study's row
            yield connection
            connection.commit()

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailableError("the database is busy") from error
        except exc.DBAPIError as error:
            if is_standby := getattr(error.orig, "sqlstate", None) == _READ_ONLY:
                self._engine.dispose()  # after a failover, new connections find the new primary
            if (
                isinstance(error, exc.OperationalError)
                or error.connection_invalidated
                or is_standby
            ):
                cause = str(error.orig).strip().partition("\n")[0]
                raise DatabaseUnavailableError(f"the database is unavailable: {cause}") from error
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        if self.is_sqlite and not self._sqlite_writer.acquire(timeout=BUSY_SECONDS):
            raise DatabaseUnavailableError("the database is busy")
        try:
            yield
        finally:
            if self.is_sqlite:
                self._sqlite_writer.release()

    def _configure(self, connection: Any, _: object) -> None:
        for statement in _SQLITE_SETTINGS if self.is_sqlite else _POSTGRESQL_SETTINGS:
            connection.execute(statement)
        connection.commit()
