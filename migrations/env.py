"""Alembic's entry point. `evotell.store.migrate` hands it an open, locked transaction."""

from alembic import context

from evotell.store.migrate import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
