"""Why a study is paused, what its search was made for, and which trials only probe a slope."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for name in ("pause_cause", "predecessor"):
        op.add_column("studies", sa.Column(name, sa.Text))
    op.add_column("trials", sa.Column("for_slope", sa.Boolean))
    # Judging anew no longer takes the old search's tags off the trials that are out.
    op.execute(
        """
        UPDATE trials SET tag = -1, repeats = NULL WHERE lease_expires_at IS NOT NULL
            AND study_id IN (SELECT id FROM studies WHERE judged IS NOT NULL)
        """
    )
    op.execute(
        """
        UPDATE studies SET pause_cause = CASE
            WHEN substr(paused, 1, 13) = 'the optimizer' THEN 'damage'
            WHEN substr(paused, 1, 17) = 'paused on request' THEN 'request'
            ELSE 'failures' END
        WHERE paused IS NOT NULL
        """
    )
