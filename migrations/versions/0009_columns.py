"""Columns for events' ids, currencies and queries, items' parents and availability, rollbacks, fatigue and verdicts."""

import sqlalchemy as sa

from store.sql.migration_steps import add_columns

revision = "0009"
down_revision = "0008"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    add_columns(
        "interactions",
        sa.Column("event_id", _NAME),
        sa.Column("currency", sa.Text()),
        sa.Column("own_only", sa.Boolean()),
        sa.Column("query", sa.Text()),
    )
    add_columns(
        "items",
        sa.Column("available", sa.Boolean(), nullable=False, server_default=sa.true()),
        sa.Column("parent_id", _NAME),
        sa.Column("available_from", sa.BigInteger()),
        sa.Column("available_until", sa.BigInteger()),
        sa.Column("described", sa.Boolean()),
    )
    add_columns("users", sa.Column("ignored", sa.Boolean(), nullable=False, server_default=sa.false()))
    add_columns(
        "datasets",
        sa.Column("event_types", sa.Text(), nullable=False, server_default="[]"),
        sa.Column("ignored_revision", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("catalogued_at", sa.Double()),
        sa.Column("rolled_back_from", sa.Integer()),
        sa.Column("event_written_at", sa.Double()),
        sa.Column("fatigue_strength", sa.Double()),
        sa.Column("fatigue_precision", sa.Double()),
        sa.Column("fatigue_until", sa.Double()),
    )
    add_columns("placements", sa.Column("default_fatigue", sa.Double()))
    add_columns("jobs", sa.Column("activates", sa.Boolean(), nullable=False, server_default=sa.true()))
    add_columns("daily_lists", sa.Column("absorbed_users", sa.BigInteger(), nullable=False, server_default="0"))
    add_columns(
        "experiments",
        sa.Column("metric", sa.Text(), nullable=False, server_default="response"),
        sa.Column("adopted", sa.Text()),
        sa.Column("tally", sa.Text()),
        sa.Column("facts", sa.Text()),
        sa.Column("facts_claimed_at", sa.Double()),
    )
    add_columns("alembic_version", sa.Column("migrated_to", sa.Text()))
