"""The curves that trials have told, so that they can be matched to other measurements."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    owner = sa.ForeignKey("studies.id", ondelete="CASCADE")
    id_type = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "curves",
        sa.Column("study_id", id_type, owner, primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("curves", sa.Text, nullable=False),
    )
