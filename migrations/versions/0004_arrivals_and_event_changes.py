"""An event that is posted with no timestamp keeps its time of arrival, and servers follow a log of changed events."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("interactions", sa.Column("arrived_at", sa.BigInteger()))
    op.add_column("datasets", sa.Column("changes_logged_after", sa.BigInteger()))
    op.execute("UPDATE datasets SET changes_logged_after = revision")
    op.create_table(
        "event_changes",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("user_id", name, primary_key=True),
        sa.Column("item_id", name, primary_key=True),
        sa.Column("logged_at", sa.Double(), nullable=False),
        sqlite_with_rowid=False,
    )
