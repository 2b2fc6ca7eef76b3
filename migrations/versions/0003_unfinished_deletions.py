"""Deletions that take several transactions are noted, and the rows that earlier deletions missed are removed."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_NO_USER = "NOT EXISTS (SELECT 1 FROM users u WHERE u.dataset_id = {0}.dataset_id AND u.user_id = {0}.{1})"
_NO_ITEM = (
    "NOT EXISTS (SELECT 1 FROM items i WHERE i.dataset_id = {0}.dataset_id AND i.item_id = {0}.{1} AND NOT i.deleted)"
)
_ENDS = [
    ("interactions", "user_id", _NO_USER),
    ("interactions", "item_id", _NO_ITEM),
    ("user_edges", "source", _NO_USER),
    ("user_edges", "target", _NO_USER),
    ("item_edges", "source", _NO_ITEM),
    ("item_edges", "target", _NO_ITEM),
]


def upgrade() -> None:
    op.create_table(
        "unfinished_deletions",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("stepped_at", sa.Double(), nullable=False),
    )
    connection = op.get_bind()
    # SQLite has one writer at a time, so no deletion there ever missed a row.
    if connection.dialect.name == "postgresql":
        _delete_orphans(connection)


def _delete_orphans(connection: sa.Connection) -> None:
    for table in ("api_keys", "users", "items"):
        connection.exec_driver_sql(f"DELETE FROM {table} WHERE dataset_id NOT IN (SELECT id FROM datasets)")
    for table, column, is_orphan in _ENDS:
        connection.exec_driver_sql(
            f"WITH gone AS (DELETE FROM {table} WHERE {is_orphan.format(table, column)} RETURNING dataset_id)"
            " UPDATE datasets SET revision = revision + 1 WHERE id IN (SELECT dataset_id FROM gone)"
        )
