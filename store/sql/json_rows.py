"""Passing any number of rows to a statement as one JSON parameter."""

from collections.abc import Sequence
from typing import Any

import orjson
from sqlalchemy import (
    BigInteger,
    Connection,
    CursorResult,
    Delete,
    FromClause,
    Table,
    Text,
    TextClause,
    cast,
    column,
    delete,
    select,
    text,
    tuple_,
)

from store.sql.database import DATASET, built_once, is_sqlite
from store.sql.tables import key_columns, key_for_lists

Rows = Sequence[tuple[Any, ...]]
"""Plain tuples, because orjson does not serialise named ones. A list in a row arrives as its JSON text."""


@built_once
def json_rows(connection: Connection, table: Table, names: tuple[str, ...]) -> FromClause:
    """Return the rows of `as_parameter` as a subquery, whose columns have these names and their types in the table."""
    return text(select_rows(connection, table, names)).columns(*map(column, names)).subquery("given")


def as_parameter(rows: Rows) -> dict[str, Any]:
    return {"rows": orjson.dumps(rows).decode()}


def execute_with_rows(
    connection: Connection, sql: str, table: Table, names: Sequence[str], rows: Rows, **params: int
) -> CursorResult[Any]:
    """Run a statement in which `{given}` stands for the subquery of `json_rows`.

    SQLite cannot tell how few the rows are. `{given} CROSS JOIN` makes it begin with them.
    """
    return connection.execute(_with_rows(connection, sql, table, tuple(names)), params | as_parameter(rows))


def delete_rows(connection: Connection, table: Table, dataset_id: int, keys: Rows) -> None:
    """Delete the rows of a dataset that have these keys, each with its values in the order of `key_columns`."""
    connection.execute(_deletion(connection, table), {"dataset": dataset_id} | as_parameter(keys))


@built_once
def _deletion(connection: Connection, table: Table) -> Delete:
    given = json_rows(connection, table, tuple(key_columns(table)))
    key = key_for_lists(table)
    # Unless the values have types too, SQLite uses no index.
    values = [
        cast(given.c.get(each.name, DATASET), Text if each.type.python_type is str else BigInteger) for each in key
    ]
    return delete(table).where(tuple_(*key).in_(select(*values)))


@built_once
def _with_rows(connection: Connection, sql: str, table: Table, names: tuple[str, ...]) -> TextClause:
    return text(sql.format(given=f"({select_rows(connection, table, names)}) AS given"))


def select_rows(connection: Connection, table: Table, names: Sequence[str]) -> str:
    """Return the SQL that selects the rows from the JSON text in `:rows`."""
    if is_sqlite(connection):
        cells = [f"json_extract(value, '$[{position}]') AS \"{name}\"" for position, name in enumerate(names)]
        source = "json_each(:rows)"
    else:
        types = [table.c[name].type.compile(connection.dialect).partition(" COLLATE")[0] for name in names]
        cells = [f'CAST(value ->> {position} AS {types[position]}) AS "{name}"' for position, name in enumerate(names)]
        source = "jsonb_array_elements(CAST(:rows AS jsonb))"
    return f"SELECT {', '.join(cells)} FROM {source}"
