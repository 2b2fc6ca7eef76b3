"""The current tables, and functions that address their rows by key.

A change to a table needs a migration. Times are epoch seconds on the database's clock, except that those of events
and impressions are epoch microseconds.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Double,
    FromClause,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Select,
    Table,
    Text,
    case,
    false,
    func,
    text,
    true,
)

from store.domain.errors import NotFoundError
from store.domain.kinds import Kind
from store.domain.records import ANONYMOUS_PREFIX, NO_TIMESTAMP

T = TypeVar("T")

_IDS_PER_STATEMENT = 5_000

# Byte order on both databases, so that ids sort as they do in Python.
Name = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()


def _key(name: str, kind: Any = Name) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _sparse_index(name: str, column: str) -> Index:
    """An index of the rows that have a value in the column."""
    filled = text(f"{column} IS NOT NULL")
    return Index(name, "dataset_id", column, sqlite_where=filled, postgresql_where=filled)


def _edges(name: str) -> Table:
    """Each undirected edge is stored once, with source < target."""
    return Table(
        name,
        metadata,
        _key("dataset_id", Integer),
        _key("source"),
        _key("target"),
        Column("weight", Double),
        Column("imported_by", Integer),
        Index(f"{name}_by_target", "dataset_id", "target"),
        sqlite_with_rowid=False,
    )


datasets = Table(
    "datasets",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Name, nullable=False, unique=True),
    # Tells this dataset from one of the same id in another database that shares a Redis or a cache folder.
    _required("uid", Text),
    _required("settings", Text),
    # Rises with every write that changes something, in commit order.
    _required("revision", BigInteger),
    _required("items_revision", BigInteger),
    _required("erased_revision", BigInteger),
    _required("events_written", BigInteger),
    _required("last_version", Integer),
    Column("active_model", Integer),
    Column("active_completion", Integer),
    _required("created_at", Double),
    _required("changed_at", Double),
    # Where the schedule counts from.
    Column("scheduled_at", Double),
    _required("scheduled_events", BigInteger),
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

interactions = Table(
    "interactions",
    metadata,
    _key("dataset_id", Integer),
    _key("user_id"),
    _key("item_id"),
    _key("type"),
    _key("timestamp", BigInteger),
    Column("weight", Double),
    Column("rating", Double),
    # A model trained at a lower revision than this has not seen the event.
    _required("revision", BigInteger),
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
    _sparse_index("interactions_by_list", "recommendation_id"),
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

# The pairs of address and item for which an anonymous visitor has lately counted: see `store.writing.voices`.
voices = Table(
    "voices",
    metadata,
    _key("dataset_id", Integer),
    _key("digest", BigInteger),
    # Days since the epoch, in UTC. A finer time would tell whose event it was.
    _required("day", Integer),
    Index("voices_by_day", "dataset_id", "day"),
    sqlite_with_rowid=False,
)

users = Table(
    "users",
    metadata,
    _key("dataset_id", Integer),
    _key("user_id"),
    _required("features", Text),
    # When the user was created: an older model's row of this id belongs to someone who was deleted.
    _required("revision", BigInteger),
    Column("ignored", Boolean, nullable=False, server_default=false()),
    sqlite_with_rowid=False,
)

# The last change of each user whose `ignored` has ever been set.
ignore_changes = Table(
    "ignore_changes",
    metadata,
    _key("dataset_id", Integer),
    _key("user_id"),
    _required("ignored", Boolean),
    _required("revision", BigInteger),
    sqlite_with_rowid=False,
)

# The ids that were merged into another user, to whom their later events go. No `merged_into` is itself such an id.
merged_users = Table(
    "merged_users",
    metadata,
    _key("dataset_id", Integer),
    _key("user_id"),
    _required("merged_into", Name),
    _required("merged_at", Double),
    Index("merged_users_by_target", "dataset_id", "merged_into", "merged_at"),
    sqlite_with_rowid=False,
)

IS_WITHDRAWN = text("(deleted OR hidden OR NOT available)")

items = Table(
    "items",
    metadata,
    _key("dataset_id", Integer),
    _key("item_id"),
    Column("title", Text),
    _required("hidden", Boolean),
    _required("features", Text),
    # A deleted item leaves an empty row, from which API processes learn that it is gone.
    _required("deleted", Boolean),
    # When it was last deleted: an older model's row of this id is of another item.
    Column("deleted_revision", BigInteger),
    # When the item or one of its edges last changed.
    _required("revision", BigInteger),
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
    _sparse_index("items_by_parent", "parent_id"),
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

user_edges = _edges("user_edges")
item_edges = _edges("item_edges")

jobs = Table(
    "jobs",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("dataset_id", Integer),
    _required("model", Text),
    _required("params", Text),
    Column("tune", Boolean),
    _required("trigger", Text),
    _required("status", Text),
    Column("stage", Text),
    _required("progress", Double),
    # Rises with every claim, and fences off the workers of earlier ones.
    _required("attempt", Integer),
    _required("lapses", Integer),
    Column("lease_until", Double),
    Column("model_version", Integer),
    Column("error", Text),
    _required("created_at", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    # False once a rollback has come after it was queued.
    Column("activates", Boolean, nullable=False, server_default=true()),
    Index("jobs_by_status", "status"),
    Index("jobs_by_dataset", "dataset_id", "id"),
    sqlite_autoincrement=True,
)

models = Table(
    "models",
    metadata,
    _key("dataset_id", Integer),
    _key("version", Integer),
    _required("model", Text),
    _required("record", Text),
    _required("revision", BigInteger),
    _required("job_id", Integer),
    _required("attempt", Integer),
    _required("checksum", Text),
    _required("size", BigInteger),
    _required("chunks", Integer),
    _required("created_at", Double),
    # When a user whom the snapshot may hold was first deleted.
    Column("tainted_at", Double),
)

snapshot_chunks = Table(
    "snapshot_chunks",
    metadata,
    _key("dataset_id", Integer),
    _key("job_id", Integer),
    _key("attempt", Integer),
    _key("position", Integer),
    _required("data", LargeBinary),
)

# A model that is about to be activated, and the API processes that are still loading it.
staged_models = Table(
    "staged_models",
    metadata,
    _key("dataset_id", Integer),
    _key("ticket", Text),
    _required("version", Text),
    _required("expires_at", Double),
)

staged_loads = Table("staged_loads", metadata, _key("dataset_id", Integer), _key("ticket", Text), _key("process", Text))

api_keys = Table(
    "api_keys",
    metadata,
    _key("id"),
    _required("dataset_id", Integer),
    _required("role", Text),
    _required("name", Text),
    _required("digest", Text),
    _required("created_at", Double),
)

event_changes = Table(
    "event_changes",
    metadata,
    _key("dataset_id", Integer),
    _key("revision", BigInteger),
    _key("user_id"),
    _key("item_id"),
    _required("logged_at", Double),
    Index("event_changes_by_user", "dataset_id", "user_id"),
    sqlite_with_rowid=False,
)

# Deletions and merges of many rows, between their first transaction and their last.
unfinished_deletions = Table(
    "unfinished_deletions",
    metadata,
    _key("dataset_id", Integer),
    _key("kind", Text),
    _key("name", Text),
    _required("target", Text),
    _required("stepped_at", Double),
)

placements = Table(
    "placements",
    metadata,
    _key("dataset_id", Integer),
    _key("name"),
    _required("definition", Text),
    # The one that is running.
    _required("experiment", BigInteger),
    # Its `fatigue` where the definition gives none. It is null in those that were made before there was fatigue.
    Column("default_fatigue", Double),
)

# A period in which a placement's variants did not change. A placement without variants has one too.
experiments = Table(
    "experiments",
    metadata,
    _key("dataset_id", Integer),
    # The dataset's `placements_revision` when it began.
    _key("id", BigInteger),
    _required("placement", Name),
    _required("variants", Text),
    _required("started_at", Double),
    Column("ended_at", Double),
    Column("metric", Text, nullable=False, server_default="response"),
    # The name of the variant with which it was ended.
    Column("adopted", Text),
    # JSON: see `store.impressions.tallies`.
    Column("tally", Text),
    # JSON: see `store.impressions.stored_facts`.
    Column("facts", Text),
    # When a process last began to renew those, or went on with it.
    Column("facts_claimed_at", Double),
)

# The stored facts of large experiments. They follow from the other tables, and name a user only by a keyed hash.
fact_parts = Table(
    "fact_parts",
    metadata,
    _key("dataset_id", Integer),
    _key("experiment", BigInteger),
    _key("id", BigInteger),
    # The fields of `store.impressions.facts.Facts`.
    *(
        _required(name, LargeBinary)
        for name in ("users", "lists", "credits", "earnings", "purchases", "earlier", "types")
    ),
)

# One row for each list that was shown. Its recommendation id is made of `shown_at` and `nonce`.
impressions = Table(
    "impressions",
    metadata,
    _key("dataset_id", Integer),
    _key("shown_at", BigInteger),
    _key("nonce", Integer),
    _required("experiment", BigInteger),
    # A position among the experiment's variants.
    _required("variant", Integer),
    Column("user_id", Name),
    _required("item_ids", Text),
    Index("impressions_by_user", "dataset_id", "user_id", "experiment", "variant", "shown_at"),
    sqlite_with_rowid=False,
)

# The impressions that a query asked for, under their keys. Only the impression names the user.
# These are no columns of `impressions`, since release 0.2.0 has a prepared statement that selects all of those.
searches = Table(
    "searches",
    metadata,
    _key("dataset_id", Integer),
    _key("shown_at", BigInteger),
    _key("nonce", Integer),
    _required("experiment", BigInteger),
    _required("variant", Integer),
    _required("query", Text),
    _required("is_first_page", Boolean),
    _required("found_nothing", Boolean),
    Index("searches_by_experiment", "dataset_id", "experiment", "shown_at"),
    sqlite_with_rowid=False,
)

# The next two summarise `impressions` for reports, and change in the same transactions.
exposures = Table(
    "exposures",
    metadata,
    _key("dataset_id", Integer),
    _key("experiment", BigInteger),
    _key("variant", Integer),
    _key("user_id"),
    _required("first_at", BigInteger),
    _required("last_at", BigInteger),
    sqlite_with_rowid=False,
)

daily_lists = Table(
    "daily_lists",
    metadata,
    _key("dataset_id", Integer),
    _key("experiment", BigInteger),
    _key("variant", Integer),
    # Days since the epoch, in UTC.
    _key("day", Integer),
    _required("lists", BigInteger),
    _required("lists_without_user", BigInteger),
    # The ids that had their first list here, and proved by a merge to be users who were in the experiment already.
    Column("absorbed_users", BigInteger, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)

# The interactions that a list led to, by their own keys.
credits = Table(
    "credits",
    metadata,
    _key("dataset_id", Integer),
    _key("user_id"),
    _key("item_id"),
    _key("type"),
    _key("timestamp", BigInteger),
    _required("experiment", BigInteger),
    _required("variant", Integer),
    _required("shown_at", BigInteger),
    # Since the event that named the list. Readers compare it with `attribution_days`, which may so change at any time.
    _required("delay", BigInteger),
    Column("revenue", Double),
    Index("credits_by_list", "dataset_id", "experiment", "variant", "shown_at", "delay", "revenue"),
    sqlite_with_rowid=False,
)

# The users who were lately erased, or merged into another, each under a hash of their id.
departures = Table(
    "departures",
    metadata,
    _key("dataset_id", Integer),
    _key("serial", BigInteger),
    _required("digest", Text),
    Column("merged_into", Name),
    _required("departed_at", Double),
    Index("departures_by_digest", "dataset_id", "digest"),
    _sparse_index("departures_by_target", "merged_into"),
    sqlite_with_rowid=False,
)

# The catalogues that a worker fetches on a schedule.
feeds = Table(
    "feeds",
    metadata,
    _key("dataset_id", Integer),
    _key("name"),
    _required("definition", Text),
    # JSON: how the last runs went, and what the next conditional request sends.
    _required("status", Text),
    # When it is next fetched. Null if only on request.
    Column("due_at", Double),
    # Rises with every claim and every change of the definition, and fences off the workers of earlier ones.
    _required("attempt", Integer),
    Column("lease_until", Double),
)

# The senders whose webhooks a dataset takes.
sources = Table(
    "sources",
    metadata,
    _key("dataset_id", Integer),
    _key("name"),
    _required("kind", Text),
    # As it was given, since a signature cannot be checked against a digest.
    _required("secret", Text),
    _required("created_at", Double),
    _required("deliveries", BigInteger),
    _required("unused", BigInteger),
    _required("failed", BigInteger),
    Column("last_delivery_at", Double),
    Column("last_error", Text),
    Column("last_error_at", Double),
)

# What each source's last few deliveries came to.
source_log = Table(
    "source_log",
    metadata,
    _key("dataset_id", Integer),
    _key("source"),
    _key("serial", BigInteger),
    Column("user_id", Name),
    _required("entry", Text),
)

# What earlier deliveries have said of an order, a product or an erased user: see `store.sql.source_states`.
source_states = Table(
    "source_states",
    metadata,
    _key("dataset_id", Integer),
    _key("key"),
    _required("data", Text),
    Column("user_id", Name),
    Column("basket_id", Name),
    _sparse_index("source_states_by_user", "user_id"),
    _sparse_index("source_states_by_basket", "basket_id"),
)

# See `store.sql.audit`.
audit_log = Table(
    "audit_log",
    metadata,
    _key("dataset_id", Integer),
    # Epoch microseconds.
    _key("logged_at", BigInteger),
    # Orders the entries of one tick of the database's clock.
    _key("serial", BigInteger),
    *(_required(name, Text) for name in ("actor", "action", "target")),
    sqlite_with_rowid=False,
)

# A revision that the dataset had on each day, while visitors expire. It dates those who have no event and no list.
revision_marks = Table(
    "revision_marks",
    metadata,
    _key("dataset_id", Integer),
    # Days since the epoch, in UTC.
    _key("day", Integer),
    _required("revision", BigInteger),
    sqlite_with_rowid=False,
)


def table_of(kind: Kind) -> Table:
    return metadata.tables[kind.table_name]


def key_for_lists(table: FromClause) -> list[ColumnElement[Any]]:
    """Return the primary key for `(key) IN (…)`. SQLite searches by its text columns only if one of them is first."""
    return sorted(table.primary_key, key=lambda column: column.type.python_type is not str)


def key_columns(table: Table) -> list[str]:
    return [column.name for column in table.primary_key if column.name != "dataset_id"]


def id_name(table: Table) -> str:
    return "user_id" if table is users else "item_id"


def is_anonymous(user_id: ColumnElement[str]) -> ColumnElement[bool]:
    """A range of ids, which an index can serve. `;` is the character after the prefix's `:`."""
    return (user_id >= ANONYMOUS_PREFIX) & (user_id < ANONYMOUS_PREFIX.replace(":", ";"))


def no_such(table: Table, name: str) -> NotFoundError:
    return NotFoundError(f"{id_name(table)}: there is no {table.name.removesuffix('s')} {name!r}.")


def temporary_table(connection: Connection, name: str, query: Select[*tuple[Any, ...]]) -> Table:
    """Store a query's rows, in its order, in a temporary table."""
    columns = (Column(column.name, column.type) for column in query.selected_columns)
    table = Table(name, MetaData(), *columns, prefixes=["TEMPORARY"], postgresql_on_commit="DROP")
    table.create(connection)
    connection.execute(table.insert().from_select(list(table.c), query))
    return table


def in_slices(values: Sequence[T]) -> Iterator[Sequence[T]]:
    """Split values into slices that fit one statement's parameters."""
    for start in range(0, len(values), _IDS_PER_STATEMENT):
        yield values[start : start + _IDS_PER_STATEMENT]
