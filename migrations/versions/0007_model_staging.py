"""Two tables by which servers load a model before it is activated, and an index of each user's changed events."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_index("event_changes_by_user", "event_changes", ["dataset_id", "user_id"])
    op.create_table(
        "staged_models",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("ticket", sa.Text(), primary_key=True),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
    )
    op.create_table(
        "staged_loads",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("ticket", sa.Text(), primary_key=True),
        sa.Column("process", sa.Text(), primary_key=True),
    )
