"""Opens a database and brings its schema up to this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from evotell.store.database import Database
from evotell.store.errors import StoreError

VERSION_TABLE = "evotell_version"
_ADVISORY_LOCK = 0x65766F74656C6C  # "evotell"


def open_database(location: str, *, create: bool = True) -> Database:
    """Safe when several servers start together: one migrates, and the others wait for it."""
    database = Database(location)
    try:
        if database.is_sqlite and not (create or Path(str(database)).exists()):
            raise StoreError("there is no such file; name the database with --database")
        with database.connect() as connection:
            database.warnings = database.backend.prepare(connection)
        with database.write() as connection:
            if not database.is_sqlite:
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                connection.exec_driver_sql("SET LOCAL statement_timeout = 0")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
            database.is_new = not inspect(connection).has_table("studies")
            _upgrade(connection)
    except StoreError as error:
        database.close()
        raise StoreError(f"cannot open {database}: {error}") from error
    return database


def _upgrade(connection: Connection) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    current = context.get_current_revision()
    if current is None and inspect(connection).has_table("studies"):
        raise StoreError("it holds another program's tables; give Evotell a database of its own")
    if current is not None and current not in known:
        raise StoreError(f"a newer release wrote it (schema {current}); upgrade Evotell to use it")
    command.upgrade(config, "head")


def _scripts() -> Path:
    """The wheel carries the migrations inside the package; a checkout has them at its top."""
    package = Path(__file__).parents[1]
    shipped = package / "migrations"
    return shipped if shipped.is_dir() else package.parents[1] / "migrations"
