"""Naming rows by their keys."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from sqlalchemy import Table

from store.domain.errors import NotFoundError
from store.sql.tables import users

T = TypeVar("T")

_IDS_PER_STATEMENT = 5_000


def key_columns(table: Table) -> list[str]:
    return [column.name for column in table.primary_key if column.name != "dataset_id"]


def id_name(table: Table) -> str:
    return "user_id" if table is users else "item_id"


def no_such(table: Table, name: str) -> NotFoundError:
    return NotFoundError(f"{id_name(table)}: there is no {table.name.removesuffix('s')} {name!r}.")


def in_slices(values: Sequence[T]) -> Iterator[Sequence[T]]:
    """Cut values into runs that fit one statement's parameters."""
    for start in range(0, len(values), _IDS_PER_STATEMENT):
        yield values[start : start + _IDS_PER_STATEMENT]
