"""The tables of the items' embeddings. All that they hold can be worked out again from the items."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, Table, Text

from store.sql.tables.columns import Name, metadata

item_embeddings = Table(
    "item_embeddings",
    metadata,
    Column("dataset_id", Integer, primary_key=True, autoincrement=False),
    Column("item_id", Name, primary_key=True),
    # Digests of the model's name, and of the text that it read.
    Column("model", BigInteger, nullable=False),
    Column("text", BigInteger, nullable=False),
    # Its direction, in int8. Null once the item has no text, or is deleted.
    Column("vector", LargeBinary),
    # That of the step which wrote it.
    Column("serial", BigInteger, nullable=False),
    Index("item_embeddings_by_serial", "dataset_id", "serial"),
)

# How far the workers have come through a dataset's items, in the order of their revisions and ids.
embedding_progress = Table(
    "embedding_progress",
    metadata,
    Column("dataset_id", Integer, primary_key=True, autoincrement=False),
    # The settings that it goes by. When they change, it begins again.
    Column("source", Text, nullable=False),
    Column("revision", BigInteger, nullable=False),
    # The last item of that revision which is done. Null if all are.
    Column("item_id", Name),
    # Rises with every step, in commit order.
    Column("serial", BigInteger, nullable=False),
    Column("lease_until", Double, nullable=False),
    Column("error", Text),
)
