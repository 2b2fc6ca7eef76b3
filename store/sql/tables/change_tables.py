"""The tables that follow the writes of records: what changed and when, who left, and who has lately counted."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    Table,
    Text,
)

from store.sql.tables.columns import Name, key, metadata, required, sparse_index

event_changes = Table(
    "event_changes",
    metadata,
    key("dataset_id", Integer),
    key("revision", BigInteger),
    key("user_id"),
    key("item_id"),
    required("logged_at", Double),
    Index("event_changes_by_user", "dataset_id", "user_id"),
    sqlite_with_rowid=False,
)

# Deletions and merges of many rows, between their first transaction and their last.
unfinished_deletions = Table(
    "unfinished_deletions",
    metadata,
    key("dataset_id", Integer),
    key("kind", Text),
    key("name", Text),
    required("target", Text),
    required("stepped_at", Double),
)

# The last change of each user whose `ignored` has ever been set.
ignore_changes = Table(
    "ignore_changes",
    metadata,
    key("dataset_id", Integer),
    key("user_id"),
    required("ignored", Boolean),
    required("revision", BigInteger),
    sqlite_with_rowid=False,
)

# The users who were lately erased, or merged into another, each under a hash of their id.
departures = Table(
    "departures",
    metadata,
    key("dataset_id", Integer),
    key("serial", BigInteger),
    required("digest", Text),
    Column("merged_into", Name),
    required("departed_at", Double),
    Index("departures_by_digest", "dataset_id", "digest"),
    sparse_index("departures_by_target", "merged_into"),
    sqlite_with_rowid=False,
)

# A revision that the dataset had on each day, while visitors expire. It dates those who have no event and no list.
revision_marks = Table(
    "revision_marks",
    metadata,
    key("dataset_id", Integer),
    # Days since the epoch, in UTC.
    key("day", Integer),
    required("revision", BigInteger),
    sqlite_with_rowid=False,
)

# The pairs of address and item for which an anonymous visitor has lately counted: see `store.writing.voices`.
voices = Table(
    "voices",
    metadata,
    key("dataset_id", Integer),
    key("digest", BigInteger),
    # Days since the epoch, in UTC. A finer time would tell whose event it was.
    required("day", Integer),
    Index("voices_by_day", "dataset_id", "day"),
    sqlite_with_rowid=False,
)
