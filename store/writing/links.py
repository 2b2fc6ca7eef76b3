"""Writing links, that is interactions and edges. A link creates the users and items that it names."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, FromClause, Table, literal, or_, select, true, union

from store.sql.database import upsert
from store.sql.datasets import Dataset, record_change
from store.sql.tables import interactions, items, key_columns, user_edges, users
from store.writing.entities import register


def given_columns(table: Table) -> list[str]:
    """The columns that a record fills, in the table's order."""
    return [column.name for column in table.c if column.name not in ("dataset_id", "revision")]


def merge_links(
    connection: Connection,
    table: Table,
    dataset: Dataset,
    rows: FromClause,
    id_sources: Sequence[FromClause] = (),
    *,
    replace: bool = True,
) -> None:
    """Insert, or by default replace, `rows`, which have the table's given columns and no key twice.

    `id_sources` are cheaper sources of the ids at each end. If no row changes, the dataset's revision stays.
    """
    constants: dict[str, Any] = {"dataset_id": dataset.id}
    if table is interactions:
        constants["revision"] = dataset.revision + 1
    given = given_columns(table)
    keys = key_columns(table)
    source = select(*(rows.c[name] for name in given), *(literal(value) for value in constants.values()))
    statement = upsert(connection, table).from_select([*given, *constants], source.where(true()))
    values = [name for name in given if name not in keys]
    replacing = statement.on_conflict_do_update(
        index_elements=list(table.primary_key),
        set_={name: statement.excluded[name] for name in values},
        where=or_(*(table.c[name].is_distinct_from(statement.excluded[name]) for name in values)),
    )
    merging = replacing if replace else statement.on_conflict_do_nothing()
    changed = connection.execute(merging.execution_options(preserve_rowcount=True)).rowcount
    if not changed:
        return

    revision = record_change(connection, dataset.id, events=changed if table is interactions else 0)
    first, second = id_sources or (rows, rows)
    if table is interactions:
        register(connection, users, dataset.id, revision, select(first.c.user_id).distinct())
        register(connection, items, dataset.id, revision, select(second.c.item_id).distinct())
    else:
        ends = select(union(select(first.c.source), select(second.c.target)).subquery())
        register(connection, users if table is user_edges else items, dataset.id, revision, ends, touch=True)
