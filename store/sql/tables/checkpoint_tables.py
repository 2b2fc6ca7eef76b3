"""The table of checkpoints: what a server held of a dataset's events, from which the next one starts."""

from sqlalchemy import BigInteger, Column, Connection, Double, Integer, LargeBinary, Table, Text, delete

from store.sql.tables.columns import metadata

# A checkpoint is a head, at position 0 and with no data, and then its parts.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("dataset_id", Integer, primary_key=True, autoincrement=False),
    Column("token", Text, primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),
    # The events are those of this revision. The log of changes is kept from here on.
    Column("revision", BigInteger, nullable=False),
    Column("begun_at", Double, nullable=False),
    # In the head, once all of them are stored.
    Column("parts", Integer),
    Column("data", LargeBinary),
)


def erase_checkpoints(connection: Connection, dataset_id: int) -> None:
    """Delete a dataset's checkpoints. The caller holds its lock, so one that is being written stops."""
    connection.execute(delete(checkpoints).where(checkpoints.c.dataset_id == dataset_id))
