"""A point that is proposed again is answered from its first trial."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("trials", sa.Column("repeats", sa.Text))
    for name in ("repeat_streak", "most_running"):
        op.add_column("studies", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
