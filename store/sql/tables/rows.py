"""Functions that address the tables' rows by key."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    FromClause,
    MetaData,
    Select,
    Table,
)

from store.domain.errors import NotFoundError
from store.domain.kinds import Kind
from store.domain.records import ANONYMOUS_PREFIX
from store.sql.tables.columns import metadata
from store.sql.tables.record_tables import users

T = TypeVar("T")

_IDS_PER_STATEMENT = 5_000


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
