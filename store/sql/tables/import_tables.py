"""The tables of recent imports, and of their journals: what each one replaced, by which it can be undone."""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, Table, Text

from store.sql.tables.columns import Name, metadata
from store.sql.tables.record_tables import interactions, item_edges, items, user_edges, users

imports = Table(
    "imports",
    metadata,
    # What the links' `imported_by` holds. None is ever given twice, since those marks outlast this row.
    Column("serial", Integer, primary_key=True),
    # Null until its records are stored, as the dataset may not exist before that.
    Column("dataset_id", Integer),
    Column("dataset_name", Name, nullable=False),
    Column("id", Name, nullable=False),
    Column("status", Text, nullable=False),
    # JSON: each file's name, kind and counts. No cell of a file is kept here.
    Column("files", Text, nullable=False),
    Column("started_at", Double, nullable=False),
    Column("finished_at", Double),
    # When a process last worked on it or found it silent, and how often in a row it was found so.
    Column("seen_at", Double, nullable=False),
    Column("silences", Integer, nullable=False),
    # The dataset's, once its records were stored.
    Column("revision", BigInteger),
    # JSON: the serials of the earlier imports that gave some of the same records.
    Column("rests_on", Text),
    Column("is_first_catalogue", Boolean),
    Index("imports_by_id", "dataset_name", "id", unique=True),
    sqlite_autoincrement=True,
)


def _journal(table: Table, *columns: Column[Any]) -> Table:
    """A table with an import's serial, and then the key of a row that it wrote."""
    dataset_id, *key = (Column(own.name, own.type, primary_key=True, autoincrement=False) for own in table.primary_key)
    serial = Column("serial", Integer, primary_key=True, autoincrement=False)
    return Table(f"journal_{table.name}", metadata, dataset_id, serial, *key, *columns, sqlite_with_rowid=False)


def _link_journal(table: Table, *columns: Column[Any]) -> Table:
    """It holds the links that an import changed or removed, as they were. One that it added is only marked."""
    values = (Column(own.name, own.type) for own in table.c if not own.primary_key and own.name != "revision")
    return _journal(table, *values, *columns)


def _entity_journal(table: Table) -> Table:
    """It holds JSON objects of a row's fields. `before` is null if there was no row, and `after` if it is blank."""
    return _journal(table, Column("before", Text), Column("after", Text))


JOURNALS = {
    # `removal` is null for an event that kept its key, and otherwise a `store.journal.recording.Removal`.
    interactions: _link_journal(interactions, Column("removal", Text)),
    user_edges: _link_journal(user_edges),
    item_edges: _link_journal(item_edges),
    users: _entity_journal(users),
    items: _entity_journal(items),
}
