"""Several objectives. A study knows which of its trials are on the front."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("studies", sa.Column("front_stamp", sa.BigInteger))
    op.add_column("trials", sa.Column("misfit", sa.Double))
    op.add_column("trials", sa.Column("front", sa.LargeBinary))
    where = sa.text("front IS NOT NULL")
    op.create_index(
        "front_trials",
        "trials",
        ["study_id", "number", "front"],
        sqlite_where=where,
        postgresql_where=where,
    )
