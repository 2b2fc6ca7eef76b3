"""The record of recent imports, their journals, and the mark on the links that each one wrote."""

from typing import Any

import sqlalchemy as sa

from store.sql.migration_steps import add_columns, create_table

revision = "0012"
down_revision = "0011"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    create_table(
        "imports",
        sa.Column("serial", sa.Integer(), primary_key=True),
        sa.Column("dataset_id", sa.Integer()),
        sa.Column("dataset_name", _NAME, nullable=False),
        sa.Column("id", _NAME, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("files", sa.Text(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("finished_at", sa.Double()),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.Column("silences", sa.Integer(), nullable=False),
        sa.Column("revision", sa.BigInteger()),
        sa.Column("rests_on", sa.Text()),
        sa.Column("is_first_catalogue", sa.Boolean()),
        sa.Index("imports_by_id", "dataset_name", "id", unique=True),
        sqlite_autoincrement=True,
    )
    _create_journal(
        "interactions",
        {"user_id": _NAME, "item_id": _NAME, "type": _NAME, "timestamp": sa.BigInteger()},
        weight=sa.Double(),
        rating=sa.Double(),
        basket_id=_NAME,
        revenue=sa.Double(),
        arrived_at=sa.BigInteger(),
        recommendation_id=_NAME,
        event_id=_NAME,
        currency=sa.Text(),
        own_only=sa.Boolean(),
        query=sa.Text(),
        imported_by=sa.Integer(),
        removal=sa.Text(),
    )
    for table in ("user_edges", "item_edges"):
        _create_journal(table, {"source": _NAME, "target": _NAME}, weight=sa.Double(), imported_by=sa.Integer())
    for table, key in (("users", "user_id"), ("items", "item_id")):
        _create_journal(table, {key: _NAME}, before=sa.Text(), after=sa.Text())
    for table in ("user_edges", "item_edges", "interactions"):
        add_columns(table, sa.Column("imported_by", sa.Integer()))


def _create_journal(table: str, key: dict[str, Any], **values: Any) -> None:
    whole_key = {"dataset_id": sa.Integer(), "serial": sa.Integer(), **key}
    create_table(
        f"journal_{table}",
        *(sa.Column(name, kind, primary_key=True, autoincrement=False) for name, kind in whole_key.items()),
        *(sa.Column(name, kind) for name, kind in values.items()),
        sqlite_with_rowid=False,
    )
