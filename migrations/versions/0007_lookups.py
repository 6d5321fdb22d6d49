"""Index the trials' cells and keys without their study."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for column in ("ask_key", "cell"):
        name, where = f"trials_by_{column}", sa.text(f"{column} IS NOT NULL")
        op.drop_index(name, "trials")
        op.create_index(name, "trials", [column], sqlite_where=where, postgresql_where=where)
