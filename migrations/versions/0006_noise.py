"""Noisy studies: each trial's seed, and a recommendation with the repeats that confirm it."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("trials", sa.Column("seed", sa.BigInteger))
    op.add_column("studies", sa.Column("recommended_id", sa.BigInteger))
    for name in ("repeats_left", "confirm_after"):
        op.add_column("studies", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    for name in ("confirming", "estimate"):
        op.add_column("studies", sa.Column(name, sa.Text))
