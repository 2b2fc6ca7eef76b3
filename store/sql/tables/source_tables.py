"""The tables of feeds and webhook sources."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    Integer,
    Table,
    Text,
)

from store.sql.tables.columns import Name, key, metadata, required, sparse_index

# The catalogues that a worker fetches on a schedule.
feeds = Table(
    "feeds",
    metadata,
    key("dataset_id", Integer),
    key("name"),
    required("definition", Text),
    # JSON: how the last runs went, and what the next conditional request sends.
    required("status", Text),
    # When it is next fetched. Null if only on request.
    Column("due_at", Double),
    # Rises with every claim and every change of the definition, and fences off the workers of earlier ones.
    required("attempt", Integer),
    Column("lease_until", Double),
)

# The senders whose webhooks a dataset takes.
sources = Table(
    "sources",
    metadata,
    key("dataset_id", Integer),
    key("name"),
    required("kind", Text),
    # As it was given, since a signature cannot be checked against a digest.
    required("secret", Text),
    required("created_at", Double),
    required("deliveries", BigInteger),
    required("unused", BigInteger),
    required("failed", BigInteger),
    Column("last_delivery_at", Double),
    Column("last_error", Text),
    Column("last_error_at", Double),
)

# What each source's last few deliveries came to.
source_log = Table(
    "source_log",
    metadata,
    key("dataset_id", Integer),
    key("source"),
    key("serial", BigInteger),
    Column("user_id", Name),
    required("entry", Text),
)

# What earlier deliveries have said of an order, a product or an erased user: see `store.sql.source_states`.
source_states = Table(
    "source_states",
    metadata,
    key("dataset_id", Integer),
    key("key"),
    required("data", Text),
    Column("user_id", Name),
    Column("basket_id", Name),
    sparse_index("source_states_by_user", "user_id"),
    sparse_index("source_states_by_basket", "basket_id"),
)
