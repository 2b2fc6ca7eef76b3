"""What the tables are declared with: their `metadata`, and the usual kinds of column and index."""

from typing import Any

from sqlalchemy import (
    Column,
    Index,
    MetaData,
    Text,
    text,
)

# Byte order on both databases, so that ids sort as they do in Python.
Name = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()


def key(name: str, kind: Any = Name) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def sparse_index(name: str, column: str) -> Index:
    """An index of the rows that have a value in the column."""
    filled = text(f"{column} IS NOT NULL")
    return Index(name, "dataset_id", column, sqlite_where=filled, postgresql_where=filled)
