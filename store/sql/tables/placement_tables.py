"""The tables of placements and their experiments: the lists that were shown, and what those led to."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from store.sql.tables.columns import Name, key, metadata, required

placements = Table(
    "placements",
    metadata,
    key("dataset_id", Integer),
    key("name"),
    required("definition", Text),
    # The one that is running.
    required("experiment", BigInteger),
    # Its `fatigue` where the definition gives none. It is null in those that were made before there was fatigue.
    Column("default_fatigue", Double),
)

# A period in which a placement's variants did not change. A placement without variants has one too.
experiments = Table(
    "experiments",
    metadata,
    key("dataset_id", Integer),
    # The dataset's `placements_revision` when it began.
    key("id", BigInteger),
    required("placement", Name),
    required("variants", Text),
    required("started_at", Double),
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
    key("dataset_id", Integer),
    key("experiment", BigInteger),
    key("id", BigInteger),
    # The fields of `store.impressions.facts.Facts`.
    *(
        required(name, LargeBinary)
        for name in ("users", "lists", "credits", "earnings", "purchases", "earlier", "types")
    ),
)

# One row for each list that was shown. Its recommendation id is made of `shown_at` and `nonce`.
impressions = Table(
    "impressions",
    metadata,
    key("dataset_id", Integer),
    key("shown_at", BigInteger),
    key("nonce", Integer),
    required("experiment", BigInteger),
    # A position among the experiment's variants.
    required("variant", Integer),
    Column("user_id", Name),
    required("item_ids", Text),
    Index("impressions_by_user", "dataset_id", "user_id", "experiment", "variant", "shown_at"),
    sqlite_with_rowid=False,
)

# The impressions that a query asked for, under their keys. Only the impression names the user.
# These are no columns of `impressions`, since release 0.2.0 has a prepared statement that selects all of those.
searches = Table(
    "searches",
    metadata,
    key("dataset_id", Integer),
    key("shown_at", BigInteger),
    key("nonce", Integer),
    required("experiment", BigInteger),
    required("variant", Integer),
    required("query", Text),
    required("is_first_page", Boolean),
    required("found_nothing", Boolean),
    Index("searches_by_experiment", "dataset_id", "experiment", "shown_at"),
    sqlite_with_rowid=False,
)

# The next two summarise `impressions` for reports, and change in the same transactions.
exposures = Table(
    "exposures",
    metadata,
    key("dataset_id", Integer),
    key("experiment", BigInteger),
    key("variant", Integer),
    key("user_id"),
    required("first_at", BigInteger),
    required("last_at", BigInteger),
    sqlite_with_rowid=False,
)

daily_lists = Table(
    "daily_lists",
    metadata,
    key("dataset_id", Integer),
    key("experiment", BigInteger),
    key("variant", Integer),
    # Days since the epoch, in UTC.
    key("day", Integer),
    required("lists", BigInteger),
    required("lists_without_user", BigInteger),
    # The ids that had their first list here, and proved by a merge to be users who were in the experiment already.
    Column("absorbed_users", BigInteger, nullable=False, server_default="0"),
    sqlite_with_rowid=False,
)

# The interactions that a list led to, by their own keys.
credits = Table(
    "credits",
    metadata,
    key("dataset_id", Integer),
    key("user_id"),
    key("item_id"),
    key("type"),
    key("timestamp", BigInteger),
    required("experiment", BigInteger),
    required("variant", Integer),
    required("shown_at", BigInteger),
    # Since the event that named the list. Readers compare it with `attribution_days`, which may so change at any time.
    required("delay", BigInteger),
    Column("revenue", Double),
    Index("credits_by_list", "dataset_id", "experiment", "variant", "shown_at", "delay", "revenue"),
    sqlite_with_rowid=False,
)
