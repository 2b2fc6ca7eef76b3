"""The tables of what a team posts: interactions, users, items and edges."""

import time
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    Table,
    Text,
    case,
    false,
    func,
    text,
    true,
)

from store.domain.records import NO_TIMESTAMP
from store.sql.tables.columns import Name, key, metadata, required, sparse_index

interactions = Table(
    "interactions",
    metadata,
    key("dataset_id", Integer),
    key("user_id"),
    key("item_id"),
    key("type"),
    key("timestamp", BigInteger),
    Column("weight", Double),
    Column("rating", Double),
    # A model trained at a lower revision than this has not seen the event.
    required("revision", BigInteger),
    Column("basket_id", Name),
    Column("revenue", Double),
    # Where it is set, this and not `timestamp` is when the event counts as having happened. There are three cases:
    # - An event that was posted without a timestamp has its arrival in both.
    # - One that 0.2.0 stored so has its arrival here, and NO_TIMESTAMP there.
    # - One that shares its time, or its lack of one, with an event of another id has that here, and a spare key there.
    Column("arrived_at", BigInteger),
    Column("recommendation_id", Name),
    Column("event_id", Name),
    Column("currency", Text),
    # If true, the event counts for its own user, and in nothing that other users' lists rest on.
    Column("own_only", Boolean),
    # The search that led to it, as it was typed. It is never blank.
    Column("query", Text),
    # The serial of the import that added or last changed it. Any other write clears it. Edges have the same.
    Column("imported_by", Integer),
    Index("interactions_by_item", "dataset_id", "item_id"),
    sparse_index("interactions_by_list", "recommendation_id"),
    sqlite_with_rowid=False,
)

KEPT_UNLESS_GIVEN = "recommendation_id", "event_id", "own_only", "query"
"""What an event that is written again keeps, unless it brings another."""
EVENT_TIME = 'coalesce(arrived_at, "timestamp")'
"""When an event counts as having happened."""
event_time = func.coalesce(interactions.c.arrived_at, interactions.c.timestamp)
"""The same, as an expression."""
shown_timestamp = case(
    (interactions.c.timestamp == NO_TIMESTAMP, NO_TIMESTAMP),
    else_=event_time,
)
"""An interaction's timestamp in listings, filters and exports."""

users = Table(
    "users",
    metadata,
    key("dataset_id", Integer),
    key("user_id"),
    required("features", Text),
    # When the user was created: an older model's row of this id belongs to someone who was deleted.
    required("revision", BigInteger),
    Column("ignored", Boolean, nullable=False, server_default=false()),
    sqlite_with_rowid=False,
)

# The ids that were merged into another user, to whom their later events go. No `merged_into` is itself such an id.
merged_users = Table(
    "merged_users",
    metadata,
    key("dataset_id", Integer),
    key("user_id"),
    required("merged_into", Name),
    required("merged_at", Double),
    Index("merged_users_by_target", "dataset_id", "merged_into", "merged_at"),
    sqlite_with_rowid=False,
)

IS_WITHDRAWN = text("(deleted OR hidden OR NOT available)")

items = Table(
    "items",
    metadata,
    key("dataset_id", Integer),
    key("item_id"),
    Column("title", Text),
    required("hidden", Boolean),
    required("features", Text),
    # A deleted item leaves an empty row, from which API processes learn that it is gone.
    required("deleted", Boolean),
    # When it was last deleted: an older model's row of this id is of another item.
    Column("deleted_revision", BigInteger),
    # When the item or one of its edges last changed.
    required("revision", BigInteger),
    # When it was first written, by the clock of the process that wrote it. Null if an earlier release did.
    Column("created_at", Double, default=time.time),
    Column("available", Boolean, nullable=False, server_default=true()),
    Column("parent_id", Name),
    # Epoch microseconds.
    Column("available_from", BigInteger),
    Column("available_until", BigInteger),
    # Whether a record of items has named it, and not events alone. Null if it has only been registered, or if an
    # earlier release wrote it.
    Column("described", Boolean),
    Index("items_by_revision", "dataset_id", "revision"),
    sparse_index("items_by_parent", "parent_id"),
    # Requests wait for these during a bulk update, so finding them must not mean reading all that changed.
    Index(
        "withdrawn_items",
        *("dataset_id", "revision", "deleted", "hidden", "available"),
        sqlite_where=IS_WITHDRAWN,
        postgresql_where=IS_WITHDRAWN,
    ),
    sqlite_with_rowid=False,
)

is_described = func.coalesce(items.c.described, items.c.title.is_not(None) | (items.c.features != "{}"), false())
"""Whether an item is in the shop's catalogue."""

BLANK: dict[Table, dict[str, Any]] = {
    users: {"ignored": False, "features": "{}"},
    items: dict.fromkeys(["title", "parent_id", "available_from", "available_until", "described"])
    | {"hidden": False, "available": True, "features": "{}", "deleted": False},
}
"""A user and an item that only links have named."""


def _edges(name: str) -> Table:
    """Each undirected edge is stored once, with source < target."""
    return Table(
        name,
        metadata,
        key("dataset_id", Integer),
        key("source"),
        key("target"),
        Column("weight", Double),
        Column("imported_by", Integer),
        Index(f"{name}_by_target", "dataset_id", "target"),
        sqlite_with_rowid=False,
    )


user_edges = _edges("user_edges")
item_edges = _edges("item_edges")
