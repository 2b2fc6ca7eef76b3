"""Placements and their experiments, the lists that they showed, and the events that those led to."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    for counter in ("placements_revision", "departures"):
        op.add_column("datasets", sa.Column(counter, sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("interactions", sa.Column("recommendation_id", _NAME))
    _create_sparse_index("interactions_by_list", "interactions", "recommendation_id")
    _create_placements()
    _create_impressions()
    _create_table(
        "departures",
        _key("serial", sa.BigInteger()),
        _required("digest", sa.Text()),
        sa.Column("merged_into", _NAME),
        _required("departed_at", sa.Double()),
    )
    op.create_index("departures_by_digest", "departures", ["dataset_id", "digest"])
    _create_sparse_index("departures_by_target", "departures", "merged_into")


def _create_placements() -> None:
    op.create_table(
        "placements",
        _key("dataset_id", sa.Integer()),
        _key("name", _NAME),
        _required("definition", sa.Text()),
        _required("experiment", sa.BigInteger()),
    )
    op.create_table(
        "experiments",
        _key("dataset_id", sa.Integer()),
        _key("id", sa.BigInteger()),
        _required("placement", _NAME),
        _required("variants", sa.Text()),
        _required("started_at", sa.Double()),
        sa.Column("ended_at", sa.Double()),
    )


def _create_impressions() -> None:
    _create_table(
        "impressions",
        _key("shown_at", sa.BigInteger()),
        _key("nonce", sa.Integer()),
        _required("experiment", sa.BigInteger()),
        _required("variant", sa.Integer()),
        sa.Column("user_id", _NAME),
        _required("item_ids", sa.Text()),
    )
    op.create_index(
        "impressions_by_user", "impressions", ["dataset_id", "user_id", "experiment", "variant", "shown_at"]
    )
    _create_table(
        "exposures",
        _key("experiment", sa.BigInteger()),
        _key("variant", sa.Integer()),
        _key("user_id", _NAME),
        _required("first_at", sa.BigInteger()),
        _required("last_at", sa.BigInteger()),
    )
    _create_table(
        "daily_lists",
        _key("experiment", sa.BigInteger()),
        _key("variant", sa.Integer()),
        _key("day", sa.Integer()),
        _required("lists", sa.BigInteger()),
        _required("lists_without_user", sa.BigInteger()),
    )
    _create_table(
        "credits",
        _key("user_id", _NAME),
        _key("item_id", _NAME),
        _key("type", _NAME),
        _key("timestamp", sa.BigInteger()),
        _required("experiment", sa.BigInteger()),
        _required("variant", sa.Integer()),
        _required("shown_at", sa.BigInteger()),
        _required("delay", sa.BigInteger()),
        sa.Column("revenue", sa.Double()),
    )
    op.create_index(
        "credits_by_list", "credits", ["dataset_id", "experiment", "variant", "shown_at", "delay", "revenue"]
    )


def _create_table(name: str, *columns: sa.Column[Any]) -> None:
    op.create_table(name, _key("dataset_id", sa.Integer()), *columns, sqlite_with_rowid=False)


def _create_sparse_index(name: str, table: str, column: str) -> None:
    filled = sa.text(f"{column} IS NOT NULL")
    op.create_index(name, table, ["dataset_id", column], sqlite_where=filled, postgresql_where=filled)


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)
