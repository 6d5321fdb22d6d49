"""The trial from which a study's sample is even in its present space."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("studies", sa.Column("even_from", sa.BigInteger))
