"""The lengths of a study's short series, and the trials that are run at a cheap level."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    for name in ("widths", "cheap"):
        op.add_column("studies", sa.Column(name, sa.Text))
    op.add_column("trials", sa.Column("level", sa.BigInteger))
