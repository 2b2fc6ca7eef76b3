"""Tables for merged ids, ignored users, feeds, sources, reports, embeddings, the audit log and checkpoints."""

import sqlalchemy as sa

from store.sql.migration_steps import create_table

revision = "0008"
down_revision = "0007"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    _create_user_tables()
    _create_source_tables()
    _create_report_tables()
    _create_embedding_tables()
    _create_upkeep_tables()


def _create_user_tables() -> None:
    create_table(
        "merged_users",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME, primary_key=True),
        sa.Column("merged_into", _NAME, nullable=False),
        sa.Column("merged_at", sa.Double(), nullable=False),
        sa.Index("merged_users_by_target", "dataset_id", "merged_into", "merged_at"),
        sqlite_with_rowid=False,
    )
    create_table(
        "ignore_changes",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME, primary_key=True),
        sa.Column("ignored", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    create_table(
        "voices",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("digest", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Index("voices_by_day", "dataset_id", "day"),
        sqlite_with_rowid=False,
    )


def _create_source_tables() -> None:
    create_table(
        "feeds",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("name", _NAME, primary_key=True),
        sa.Column("definition", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("due_at", sa.Double()),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("lease_until", sa.Double()),
    )
    create_table(
        "sources",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("name", _NAME, primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("deliveries", sa.BigInteger(), nullable=False),
        sa.Column("unused", sa.BigInteger(), nullable=False),
        sa.Column("failed", sa.BigInteger(), nullable=False),
        sa.Column("last_delivery_at", sa.Double()),
        sa.Column("last_error", sa.Text()),
        sa.Column("last_error_at", sa.Double()),
    )
    create_table(
        "source_log",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("source", _NAME, primary_key=True),
        sa.Column("serial", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME),
        sa.Column("entry", sa.Text(), nullable=False),
    )
    create_table(
        "source_states",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("key", _NAME, primary_key=True),
        sa.Column("data", sa.Text(), nullable=False),
        sa.Column("user_id", _NAME),
        sa.Column("basket_id", _NAME),
        _sparse_index("source_states_by_user", "user_id"),
        _sparse_index("source_states_by_basket", "basket_id"),
    )


def _create_report_tables() -> None:
    create_table(
        "searches",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("shown_at", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("nonce", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("experiment", sa.BigInteger(), nullable=False),
        sa.Column("variant", sa.Integer(), nullable=False),
        sa.Column("query", sa.Text(), nullable=False),
        sa.Column("is_first_page", sa.Boolean(), nullable=False),
        sa.Column("found_nothing", sa.Boolean(), nullable=False),
        sa.Index("searches_by_experiment", "dataset_id", "experiment", "shown_at"),
        sqlite_with_rowid=False,
    )
    arrays = "users", "lists", "credits", "earnings", "purchases", "earlier", "types"
    create_table(
        "fact_parts",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("experiment", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("id", sa.BigInteger(), primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.LargeBinary(), nullable=False) for name in arrays),
        # Unpacking them would take longer than all the rest of a report.
        uncompressed=arrays,
    )


def _create_embedding_tables() -> None:
    create_table(
        "item_embeddings",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("item_id", _NAME, primary_key=True),
        sa.Column("model", sa.BigInteger(), nullable=False),
        sa.Column("text", sa.BigInteger(), nullable=False),
        sa.Column("vector", sa.LargeBinary()),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Index("item_embeddings_by_serial", "dataset_id", "serial"),
    )
    create_table(
        "embedding_progress",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("item_id", _NAME),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=False),
        sa.Column("error", sa.Text()),
    )


def _create_upkeep_tables() -> None:
    create_table(
        "audit_log",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("logged_at", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("serial", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sqlite_with_rowid=False,
    )
    create_table(
        "revision_marks",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("day", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    create_table(
        "checkpoints",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("token", sa.Text(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("begun_at", sa.Double(), nullable=False),
        sa.Column("parts", sa.Integer()),
        sa.Column("data", sa.LargeBinary()),
    )


def _sparse_index(name: str, column: str) -> sa.Index:
    filled = sa.text(f"{column} IS NOT NULL")
    return sa.Index(name, "dataset_id", column, sqlite_where=filled, postgresql_where=filled)
