"""The table of datasets, and those of who may use one and what was done to it."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Integer,
    Table,
    Text,
)

from store.sql.tables.columns import Name, key, metadata, required

datasets = Table(
    "datasets",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Name, nullable=False, unique=True),
    # Tells this dataset from one of the same id in another database that shares a Redis or a cache folder.
    required("uid", Text),
    required("settings", Text),
    # Rises with every write that changes something, in commit order.
    required("revision", BigInteger),
    required("items_revision", BigInteger),
    required("erased_revision", BigInteger),
    required("events_written", BigInteger),
    required("last_version", Integer),
    Column("active_model", Integer),
    Column("active_completion", Integer),
    required("created_at", Double),
    required("changed_at", Double),
    # Where the schedule counts from.
    Column("scheduled_at", Double),
    required("scheduled_events", BigInteger),
    # `event_changes` holds every change after this revision. Null is zero.
    Column("changes_logged_after", BigInteger),
    # Rises with every change to a placement.
    Column("placements_revision", BigInteger, nullable=False, server_default="0"),
    # The serial of the last row in `departures`.
    Column("departures", BigInteger, nullable=False, server_default="0"),
    # A JSON list of the types of its events: see `store.sql.stored_types`.
    Column("event_types", Text, nullable=False, server_default="[]"),
    # The last revision at which a user's `ignored` changed.
    Column("ignored_revision", BigInteger, nullable=False, server_default="0"),
    # When its first file of items was imported, in epoch seconds. No item that was there by then is new for that.
    Column("catalogued_at", Double),
    # While a rollback holds, the newest version that was active before it.
    Column("rolled_back_from", Integer),
    # When an event was last written. Null if none has been since 0.3.0.
    Column("event_written_at", Double),
    # What has been learned of fatigue, from the visits up to a time in epoch seconds. Null until a worker first does.
    Column("fatigue_strength", Double),
    Column("fatigue_precision", Double),
    Column("fatigue_until", Double),
    sqlite_autoincrement=True,
)

api_keys = Table(
    "api_keys",
    metadata,
    key("id"),
    required("dataset_id", Integer),
    required("role", Text),
    required("name", Text),
    required("digest", Text),
    required("created_at", Double),
)

# See `store.sql.audit`.
audit_log = Table(
    "audit_log",
    metadata,
    key("dataset_id", Integer),
    # Epoch microseconds.
    key("logged_at", BigInteger),
    # Orders the entries of one tick of the database's clock.
    key("serial", BigInteger),
    *(required(name, Text) for name in ("actor", "action", "target")),
    sqlite_with_rowid=False,
)
