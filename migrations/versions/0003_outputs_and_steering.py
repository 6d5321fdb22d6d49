"""Outputs, and a study that can be changed while it runs. No trial's row is rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
COUNTERS = ["taken", "unplanned", "withdrawn", "enqueued", "version", "first_revision"]
COUNTERS += ["since_gain", "changed_from"]


def upgrade() -> None:
    for name in COUNTERS:
        op.add_column("studies", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("studies", sa.Column("judged", sa.BigInteger))
    for name in ("gain_violation", "gain_value"):
        op.add_column("studies", sa.Column(name, sa.Double))
    for name in ("first_spec", "earlier"):
        op.add_column("studies", sa.Column(name, sa.Text))
    op.execute(
        """
        UPDATE studies SET taken = spent, gain_violation = best_violation, gain_value = best_value,
            since_gain = (
                SELECT count(*) FROM trials
                WHERE study_id = studies.id AND trials.id > best_id
                    AND attempts > 0 AND state <> 'running'
            )
        """
    )

    op.add_column("trials", sa.Column("outputs", sa.Text))
    for name in ("incomplete", "withdrawn", "outside"):
        op.add_column("trials", sa.Column(name, sa.Boolean))

    op.create_table(
        "series",
        _study_id(primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("numbers", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "enqueued",
        sa.Column("id", ID, primary_key=True),
        _study_id(primary_key=False),
        sa.Column("cell", sa.BigInteger, nullable=False),
        sa.Column("params", sa.Text, nullable=False),
    )
    op.create_index("enqueued_in_order", "enqueued", ["study_id", "id"])
    op.create_index("enqueued_by_cell", "enqueued", ["study_id", "cell"])
    op.create_table(
        "changes",
        _study_id(primary_key=True),
        sa.Column("version", sa.BigInteger, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("made_at", sa.Double, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("request_key", sa.Text),
        sa.Column("reply", sa.Text),
    )


def _study_id(*, primary_key: bool) -> sa.Column[int]:
    owner = sa.ForeignKey("studies.id", ondelete="CASCADE")
    return sa.Column("study_id", ID, owner, primary_key=primary_key, nullable=False)
