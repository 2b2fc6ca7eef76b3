"""Keeping the journals in step with deletions and merges, so that nothing deleted comes back, or lingers in one."""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, or_, select

from store.journal.entities import has_entries
from store.journal.records import serials
from store.sql.database import upsert
from store.sql.merged_ids import CLEARED_BY_MERGE
from store.sql.tables import JOURNALS, id_name, in_slices, interactions, item_edges, key_columns, user_edges, users


def forget_entities(connection: Connection, dataset_id: int, table: Table, ids: Collection[str]) -> None:
    """Delete all that names some users or items."""
    if not _has_imports(connection, dataset_id):
        return
    edges = JOURNALS[user_edges if table is users else item_edges].c
    key = id_name(table)
    for column in (JOURNALS[table].c[key], JOURNALS[interactions].c[key], edges.source, edges.target):
        connection.execute(delete(column.table).where(*_in_dataset(column.table, dataset_id), column.in_(ids)))


def forget_links(connection: Connection, dataset_id: int, table: Table, deleted: Iterable[Any]) -> None:
    """Delete what is kept of the pairs that have lost these links, if they have none left."""
    journal = JOURNALS[table]
    first = key_columns(table)[0]
    ids = sorted({getattr(link, first) for link in deleted})
    if ids and has_entries(connection, table, dataset_id):
        for part in in_slices(ids):
            theirs = *_in_dataset(journal, dataset_id), journal.c[first].in_(part)
            connection.execute(delete(journal).where(*theirs, ~has_link(table)))


def has_link(table: Table, *conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    """Match the rows of a table's journal whose pair of ids has a link in that table.

    This searches the primary key. With EXISTS, PostgreSQL would read a dataset that it takes for empty for each row.
    """
    pair = "dataset_id", *key_columns(table)[:2]
    same = (table.c[name] == JOURNALS[table].c[name] for name in pair)
    first = select(table.c.dataset_id).where(*same, *conditions).order_by(*table.primary_key).limit(1)
    return first.correlate(JOURNALS[table]).scalar_subquery().is_not(None)


def move_user(connection: Connection, dataset_id: int, source: str, target: str) -> None:
    """Give what is kept of a merged user's links to the user whom they became. The features that moved stay."""
    if not _has_imports(connection, dataset_id):
        return
    events = JOURNALS[interactions]
    edges = JOURNALS[user_edges]

    def rows_of(journal: Table, *ends: ColumnElement[str]) -> list[dict[str, Any]]:
        theirs = select(journal).where(*_in_dataset(journal, dataset_id), or_(*(end == source for end in ends)))
        return list(map(dict, connection.execute(theirs).mappings()))

    def with_target(edge: dict[str, Any]) -> dict[str, Any]:
        ends = sorted(target if end == source else end for end in (edge["source"], edge["target"]))
        return edge | {"source": ends[0], "target": ends[1]}

    moved = {
        events: [event | CLEARED_BY_MERGE | {"user_id": target} for event in rows_of(events, events.c.user_id)],
        edges: list(map(with_target, rows_of(edges, edges.c.source, edges.c.target))),
    }
    forget_entities(connection, dataset_id, users, [source])
    for journal, rows in moved.items():
        if rows:
            connection.execute(upsert(connection, journal).on_conflict_do_nothing(), rows)


def _has_imports(connection: Connection, dataset_id: int) -> bool:
    return bool(connection.scalar(select(serials(dataset_id).exists())))


def _in_dataset(journal: Table, dataset_id: int) -> tuple[ColumnElement[bool], ...]:
    return journal.c.dataset_id == dataset_id, journal.c.serial.in_(serials(dataset_id))
