"""The initial schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("budget", sa.BigInteger(), nullable=False),
        sa.Column("target", sa.Double()),
        sa.Column("paused", sa.Text()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("proposed", sa.BigInteger(), nullable=False),
        sa.Column("spent", sa.BigInteger(), nullable=False),
        sa.Column("imported", sa.BigInteger(), nullable=False),
        sa.Column("cells", sa.BigInteger(), nullable=False),
        sa.Column("complete", sa.BigInteger(), nullable=False),
        sa.Column("failed", sa.BigInteger(), nullable=False),
        sa.Column("failure_streak", sa.BigInteger(), nullable=False),
        sa.Column("told", sa.BigInteger(), nullable=False),
        sa.Column("observed", sa.BigInteger(), nullable=False),
        sa.Column("best_id", sa.BigInteger()),
        sa.Column("best_violation", sa.Double()),
        sa.Column("best_value", sa.Double()),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.Column("last_result_at", sa.Double()),
        sa.Column("spec", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tokens",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("revoked_at", sa.Double()),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "journals",
        sa.Column("study_id", ID, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("piece", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", "revision"),
    )
    op.create_table(
        "optimizers",
        sa.Column("study_id", ID, nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id"),
    )
    op.create_table(
        "proposals",
        sa.Column("study_id", ID, nullable=False),
        sa.Column("stop", sa.BigInteger(), nullable=False),
        sa.Column("block", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", "stop"),
    )
    op.create_table(
        "results",
        sa.Column("study_id", ID, nullable=False),
        sa.Column("stop", sa.BigInteger(), nullable=False),
        sa.Column("block", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("study_id", "stop"),
    )
    op.create_table(
        "trials",
        sa.Column("id", ID, nullable=False),
        sa.Column("study_id", ID, nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("violation", sa.Double()),
        sa.Column("improved", sa.Boolean()),
        sa.Column("lost", sa.Boolean()),
        sa.Column("worker", sa.Text()),
        sa.Column("attempts", sa.BigInteger(), nullable=False),
        sa.Column("ask_key", sa.Text()),
        sa.Column("lease_seconds", sa.Double()),
        sa.Column("lease_expires_at", sa.Double()),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double()),
        sa.Column("tag", sa.BigInteger(), nullable=False),
        sa.Column("probe", sa.Boolean()),
        sa.Column("cell", sa.BigInteger()),
        sa.Column("point", sa.LargeBinary(), nullable=False),
        sa.Column("params", sa.Text(), nullable=False),
        sa.Column("error", sa.Text()),
        sa.Column("metrics", sa.Text()),
        sa.Column("constraints", sa.Text()),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "failed_trials",
        "trials",
        ["study_id", "state", "number"],
        sqlite_where=sa.text("error IS NOT NULL"),
        postgresql_where=sa.text("error IS NOT NULL"),
    )
    op.create_index(
        "improving_trials",
        "trials",
        ["study_id", "improved", "number"],
        sqlite_where=sa.text("improved IS NOT NULL"),
        postgresql_where=sa.text("improved IS NOT NULL"),
    )
    op.create_index(
        "trials_by_ask_key",
        "trials",
        ["study_id", "ask_key"],
        sqlite_where=sa.text("ask_key IS NOT NULL"),
        postgresql_where=sa.text("ask_key IS NOT NULL"),
    )
    op.create_index(
        "trials_by_cell",
        "trials",
        ["study_id", "cell"],
        sqlite_where=sa.text("cell IS NOT NULL"),
        postgresql_where=sa.text("cell IS NOT NULL"),
    )
    op.create_index(
        "trials_by_lease",
        "trials",
        ["study_id", "lease_expires_at"],
        sqlite_where=sa.text("lease_expires_at IS NOT NULL"),
        postgresql_where=sa.text("lease_expires_at IS NOT NULL"),
    )
    op.create_index("trials_by_number", "trials", ["study_id", "number"], unique=True)
