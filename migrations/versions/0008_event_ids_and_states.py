"""Events' ids, currencies and queries, items' parents and availability, ignored users, merged ids, feeds and sources.

It runs while servers of 0.2.0 read and write. No table is rewritten, and those in use are locked for a moment only.
"""

import json
import time
from collections import defaultdict

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ALTERED = "datasets, interactions, users, items, jobs, daily_lists, placements, experiments, alembic_version"
_MAX_TYPES = 200
_LOCK_NOT_AVAILABLE = "55P03"
_PATIENCE_SECONDS = 600
# An event of a negative weight is no longer credited to a list. Its money comes off its purchase instead.
_CREDITED_REVERSALS = """
    SELECT dataset_id, user_id, item_id, type, "timestamp"
    FROM credits JOIN interactions USING (dataset_id, user_id, item_id, type, "timestamp") WHERE weight < 0
"""
_DELETE_CREDIT = """
    DELETE FROM credits
    WHERE (dataset_id, user_id, item_id, type, "timestamp") = (:dataset_id, :user_id, :item_id, :type, :timestamp)
"""


def upgrade() -> None:
    connection = op.get_bind()
    event_types = _scan_event_types(connection)
    reversals = connection.exec_driver_sql(_CREDITED_REVERSALS).mappings().all()
    op.create_table(
        "merged_users",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME, primary_key=True),
        sa.Column("merged_into", _NAME, nullable=False),
        sa.Column("merged_at", sa.Double(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("merged_users_by_target", "merged_users", ["dataset_id", "merged_into", "merged_at"])
    op.create_table(
        "ignore_changes",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME, primary_key=True),
        sa.Column("ignored", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "voices",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("digest", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("voices_by_day", "voices", ["dataset_id", "day"])
    op.create_table(
        "feeds",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("name", _NAME, primary_key=True),
        sa.Column("definition", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("due_at", sa.Double()),
        sa.Column("attempt", sa.Integer(), nullable=False),
        sa.Column("lease_until", sa.Double()),
    )
    _create_source_tables()
    _create_report_tables(connection)

    if connection.dialect.name == "postgresql":
        _lock_tables(connection)
    op.add_column("interactions", sa.Column("event_id", _NAME))
    op.add_column("interactions", sa.Column("currency", sa.Text()))
    op.add_column("interactions", sa.Column("own_only", sa.Boolean()))
    op.add_column("interactions", sa.Column("query", sa.Text()))
    op.add_column("items", sa.Column("available", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column("items", sa.Column("parent_id", _NAME))
    op.add_column("items", sa.Column("available_from", sa.BigInteger()))
    op.add_column("items", sa.Column("available_until", sa.BigInteger()))
    op.add_column("items", sa.Column("described", sa.Boolean()))
    # No row has a parent yet, so this is one read of the items and no sort.
    has_parent = sa.text("parent_id IS NOT NULL")
    op.create_index(
        "items_by_parent", "items", ["dataset_id", "parent_id"], sqlite_where=has_parent, postgresql_where=has_parent
    )
    is_withdrawn = sa.text("(deleted OR hidden OR NOT available)")
    columns = ["dataset_id", "revision", "deleted", "hidden", "available"]
    op.create_index("withdrawn_items", "items", columns, sqlite_where=is_withdrawn, postgresql_where=is_withdrawn)
    op.add_column("users", sa.Column("ignored", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("datasets", sa.Column("event_types", sa.Text(), nullable=False, server_default="[]"))
    op.add_column("datasets", sa.Column("ignored_revision", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("datasets", sa.Column("catalogued_at", sa.Double()))
    op.add_column("datasets", sa.Column("rolled_back_from", sa.Integer()))
    for name in ("event_written_at", "fatigue_strength", "fatigue_precision", "fatigue_until"):
        op.add_column("datasets", sa.Column(name, sa.Double()))
    op.add_column("placements", sa.Column("default_fatigue", sa.Double()))
    op.add_column("jobs", sa.Column("activates", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column("daily_lists", sa.Column("absorbed_users", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("experiments", sa.Column("metric", sa.Text(), nullable=False, server_default="response"))
    op.add_column("experiments", sa.Column("adopted", sa.Text()))
    op.add_column("experiments", sa.Column("tally", sa.Text()))
    op.add_column("experiments", sa.Column("facts", sa.Text()))
    op.add_column("experiments", sa.Column("facts_claimed_at", sa.Double()))
    op.add_column("alembic_version", sa.Column("migrated_to", sa.Text()))
    if reversals:
        connection.execute(sa.text(_DELETE_CREDIT), list(map(dict, reversals)))
    if event_types:
        connection.execute(
            sa.text("UPDATE datasets SET event_types = :types WHERE id = :id"),
            [
                {"id": dataset_id, "types": json.dumps(sorted(names[:_MAX_TYPES]))}
                for dataset_id, names in event_types.items()
            ],
        )


def _create_source_tables() -> None:
    op.create_table(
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
    op.create_table(
        "source_log",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("source", _NAME, primary_key=True),
        sa.Column("serial", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("user_id", _NAME),
        sa.Column("entry", sa.Text(), nullable=False),
    )
    op.create_table(
        "source_states",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("key", _NAME, primary_key=True),
        sa.Column("data", sa.Text(), nullable=False),
        sa.Column("user_id", _NAME),
        sa.Column("basket_id", _NAME),
    )
    for name, column in (("source_states_by_user", "user_id"), ("source_states_by_basket", "basket_id")):
        filled = sa.text(f"{column} IS NOT NULL")
        op.create_index(name, "source_states", ["dataset_id", column], sqlite_where=filled, postgresql_where=filled)


def _create_report_tables(connection: sa.Connection) -> None:
    op.create_table(
        "searches",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("shown_at", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("nonce", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("experiment", sa.BigInteger(), nullable=False),
        sa.Column("variant", sa.Integer(), nullable=False),
        sa.Column("query", sa.Text(), nullable=False),
        sa.Column("is_first_page", sa.Boolean(), nullable=False),
        sa.Column("found_nothing", sa.Boolean(), nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_index("searches_by_experiment", "searches", ["dataset_id", "experiment", "shown_at"])
    arrays = "users", "lists", "credits", "earnings", "purchases", "earlier", "types"
    op.create_table(
        "fact_parts",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("experiment", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("id", sa.BigInteger(), primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.LargeBinary(), nullable=False) for name in arrays),
    )
    if connection.dialect.name == "postgresql":
        # Unpacking them would take longer than all the rest of a report.
        op.execute("ALTER TABLE fact_parts " + ", ".join(f"ALTER {name} SET STORAGE EXTERNAL" for name in arrays))


def _scan_event_types(connection: sa.Connection) -> dict[int, list[str]]:
    """Return each dataset's types, the commonest first. This reads every event, so it comes before any lock."""
    found = defaultdict(list)
    query = "SELECT dataset_id, type FROM interactions GROUP BY dataset_id, type ORDER BY count(*) DESC, type"
    for dataset_id, name in connection.exec_driver_sql(query):
        found[dataset_id].append(name)
    return found


def _lock_tables(connection: sa.Connection) -> None:
    """Take the tables in a gap between other transactions. Requests queue behind each try, so a try is short."""
    # This lock holds up no request. It sends autovacuum away, which a short wait would not.
    connection.exec_driver_sql(f"LOCK TABLE {_ALTERED} IN SHARE UPDATE EXCLUSIVE MODE")
    deadline = time.monotonic() + _PATIENCE_SECONDS
    pause = 0.1
    while not _try_locks(connection):
        if time.monotonic() > deadline:
            raise TimeoutError(
                "A long transaction, such as an import, a training job or a backup, is using the tables. "
                "Nothing was changed. Run whyrec migrate again when it has ended."
            )
        time.sleep(pause)
        pause = min(2 * pause, 3)


def _try_locks(connection: sa.Connection) -> bool:
    """Every writer reads `datasets` first, so once that is locked none is under way to deadlock with."""
    try:
        with connection.begin_nested():
            connection.exec_driver_sql("SET LOCAL lock_timeout = '250ms'")
            connection.exec_driver_sql("LOCK TABLE datasets IN ACCESS EXCLUSIVE MODE")
            connection.exec_driver_sql("SET LOCAL lock_timeout = '50ms'")
            connection.exec_driver_sql(f"LOCK TABLE {_ALTERED} IN ACCESS EXCLUSIVE MODE")
    except sa.exc.OperationalError as error:
        if getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
            raise
        return False
    return True
