"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", NAME, autoincrement=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "datasets",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", NAME, nullable=False),
        sa.Column("uid", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("items_revision", sa.BigInteger(), nullable=False),
        sa.Column("erased_revision", sa.BigInteger(), nullable=False),
        sa.Column("events_written", sa.BigInteger(), nullable=False),
        sa.Column("last_version", sa.Integer(), nullable=False),
        sa.Column("active_model", sa.Integer()),
        sa.Column("active_completion", sa.Integer()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("changed_at", sa.Double(), nullable=False),
        sa.Column("scheduled_at", sa.Double()),
        sa.Column("scheduled_events", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "interactions",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("user_id", NAME, autoincrement=False),
        sa.Column("item_id", NAME, autoincrement=False),
        sa.Column("type", NAME, autoincrement=False),
        sa.Column("timestamp", sa.BigInteger(), autoincrement=False),
        sa.Column("weight", sa.Double()),
        sa.Column("rating", sa.Double()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "user_id", "item_id", "type", "timestamp"),
        sqlite_with_rowid=False,
    )
    op.create_index("interactions_by_item", "interactions", ["dataset_id", "item_id"])
    op.create_table(
        "item_edges",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("source", NAME, autoincrement=False),
        sa.Column("target", NAME, autoincrement=False),
        sa.Column("weight", sa.Double()),
        sa.PrimaryKeyConstraint("dataset_id", "source", "target"),
        sqlite_with_rowid=False,
    )
    op.create_index("item_edges_by_target", "item_edges", ["dataset_id", "target"])
    op.create_table(
        "items",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("item_id", NAME, autoincrement=False),
        sa.Column("title", sa.Text()),
        sa.Column("hidden", sa.Boolean(), nullable=False),
        sa.Column("features", sa.Text(), nullable=False),
        sa.Column("deleted", sa.Boolean(), nullable=False),
        sa.Column("deleted_revision", sa.BigInteger()),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "item_id"),
        sqlite_with_rowid=False,
    )
    op.create_index("items_by_revision", "items", ["dataset_id", "revision"])
    op.create_table(
        "jobs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("dataset_id", sa.Integer(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("params", sa.Text(), nullable=False),
        sa.Column("tune", sa.Boolean()),
        sa.Column("trigger", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text()),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("lapses", sa.Integer(), nullable=False),
        sa.Column("lease_until", sa.Double()),
        sa.Column("model_version", sa.Integer()),
        sa.Column("error", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("started_at", sa.Double()),
        sa.Column("finished_at", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("jobs_by_dataset", "jobs", ["dataset_id", "id"])
    op.create_index("jobs_by_status", "jobs", ["status"])
    op.create_table(
        "models",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("version", sa.Integer(), autoincrement=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("record", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("job_id", sa.Integer(), nullable=False),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("checksum", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("chunks", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("tainted_at", sa.Double()),
        sa.PrimaryKeyConstraint("dataset_id", "version"),
    )
    op.create_table(
        "snapshot_chunks",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("job_id", sa.Integer(), autoincrement=False),
        sa.Column("attempt", sa.Integer(), autoincrement=False),
        sa.Column("position", sa.Integer(), autoincrement=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "job_id", "attempt", "position"),
    )
    op.create_table(
        "user_edges",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("source", NAME, autoincrement=False),
        sa.Column("target", NAME, autoincrement=False),
        sa.Column("weight", sa.Double()),
        sa.PrimaryKeyConstraint("dataset_id", "source", "target"),
        sqlite_with_rowid=False,
    )
    op.create_index("user_edges_by_target", "user_edges", ["dataset_id", "target"])
    op.create_table(
        "users",
        sa.Column("dataset_id", sa.Integer(), autoincrement=False),
        sa.Column("user_id", NAME, autoincrement=False),
        sa.Column("features", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "user_id"),
        sqlite_with_rowid=False,
    )
