"""Undoing what an import did to users and items, once its links are gone."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Column, Connection, Row, Table, delete, func, select, update

from store.journal.entities import reverted, row_of, values_of
from store.journal.records import Status, serials
from store.sql.database import is_sqlite, upsert
from store.sql.datasets import Dataset, record_change, set_columns
from store.sql.event_changes import log_user_removals
from store.sql.json_rows import execute_with_rows
from store.sql.tables import (
    BLANK,
    JOURNALS,
    id_name,
    ignore_changes,
    impressions,
    interactions,
    item_edges,
    items,
    merged_users,
    user_edges,
    users,
)
from store.writing.entities import note_erasure, replace_entities
from store.writing.steps import Step

_NO_IMPORT = 0
_USES = {
    users: [
        impressions.c.user_id,
        merged_users.c.merged_into,
        interactions.c.user_id,
        *user_edges.c["source", "target"],
    ],
    items: [interactions.c.item_id, *item_edges.c["source", "target"]],
}
"""The columns that may name a user or an item."""


def revert_entities(record: Row[Any], table: Table, step: Step, dataset: Dataset) -> None:
    """Take one step. What the import made goes, unless something has been written for it since."""
    connection = step.connection
    journal = JOURNALS[table]
    key = id_name(table)
    entries = {getattr(entry, key): entry for entry in step.take(journal, journal.c.serial == record.serial)}
    query = select(table.c[key], *table.c[tuple(BLANK[table])]).filter_by(dataset_id=dataset.id)
    found = connection.execute(query.where(table.c[key].in_(entries)))
    stored = {name: dict(zip(BLANK[table], values, strict=True)) for name, *values in found}
    rows = {name: _reverted_row(table, row, entries[name]) for name, row in stored.items() if not row.get("deleted")}
    replace_entities(connection, table, dataset, stored, rows)

    made = [name for name in rows if entries[name].before is None]
    heirs = _in_use(connection, dataset, table, made) | _later_entries(connection, dataset, table, made)
    _hand_over(connection, dataset, table, heirs)
    # A later catalogue that lacks an item makes it unavailable, which is no reason to keep it.
    blank = BLANK[table] | {"available": True}
    if gone := [name for name in made if name not in heirs and rows[name] | {"available": True} == blank]:
        if table is users:
            _delete_users(connection, dataset, gone, record.revision)
        else:
            _delete_items(connection, dataset, gone)


def _reverted_row(table: Table, row: dict[str, Any], entry: Row[Any]) -> dict[str, Any]:
    if entry.before is None and entry.after is None:
        return row
    return row_of(table, reverted(values_of(table, row), values_of(table, entry.before), values_of(table, entry.after)))


def _in_use(connection: Connection, dataset: Dataset, table: Table, ids: Collection[str]) -> dict[str, int]:
    """Return the ids that some row names, each with the import that wrote one such row."""
    key = id_name(table)

    def one_use(column: Column[str]) -> str:
        naming = column.table
        mark = f"coalesce(imported_by, {_NO_IMPORT})" if "imported_by" in naming.c else _NO_IMPORT
        indexes = [index.name for index in naming.indexes if index.columns[1] is column]
        # SQLite would rather read all of the dataset's rows than use an index that lacks the mark.
        hint = f"INDEXED BY {indexes[0]}" if indexes and is_sqlite(connection) else ""
        theirs = f"t.dataset_id = :dataset AND t.{column.name} = given.{key}"
        return f"(SELECT {mark} FROM {naming.name} t {hint} WHERE {theirs} LIMIT 1)"

    query = f"SELECT given.{key} AS id, coalesce({', '.join(map(one_use, _USES[table]))}) AS serial FROM {{given}}"
    rows = execute_with_rows(connection, query, table, [key], [(name,) for name in ids], dataset=dataset.id)
    return {row.id: row.serial for row in rows if row.serial is not None}


def _later_entries(connection: Connection, dataset: Dataset, table: Table, ids: Collection[str]) -> dict[str, int]:
    """Return the ids that other imports have changed, each with the first of those."""
    journal = JOURNALS[table].c
    key = journal[id_name(table)]
    others = journal.dataset_id == dataset.id, journal.serial.in_(serials(dataset.id, Status.IMPORTED))
    return dict(
        connection.execute(select(key, func.min(journal.serial)).where(*others, key.in_(ids)).group_by(key)).all()
    )


def _hand_over(connection: Connection, dataset: Dataset, table: Table, heirs: Mapping[str, int]) -> None:
    """Let the imports that keep some ids alive count as having made them, so that they go with the last of those."""
    standing = set(connection.scalars(serials(dataset.id, Status.IMPORTED)))
    if rows := [{"serial": serial, id_name(table): name} for name, serial in heirs.items() if serial in standing]:
        journal = JOURNALS[table]
        handing = upsert(connection, journal).values(dataset_id=dataset.id)
        connection.execute(
            handing.on_conflict_do_update(index_elements=list(journal.primary_key), set_={"before": None}), rows
        )


def _delete_users(connection: Connection, dataset: Dataset, ids: Collection[str], stored_since: int) -> None:
    """Nobody can ask for the erasure of a user who is not stored, so this reaches as far as one."""
    for table in (users, ignore_changes):
        connection.execute(delete(table).where(table.c.dataset_id == dataset.id, table.c.user_id.in_(ids)))
    revision = record_change(connection, dataset.id)
    log_user_removals(connection, dataset.id, revision, ids)
    note_erasure(connection, dataset.id, revision, stored_since)


def _delete_items(connection: Connection, dataset: Dataset, ids: Collection[str]) -> None:
    revision = record_change(connection, dataset.id)
    emptied = BLANK[items] | {"deleted": True, "revision": revision, "deleted_revision": revision}
    connection.execute(update(items).where(items.c.dataset_id == dataset.id, items.c.item_id.in_(ids)).values(emptied))
    set_columns(connection, dataset.id, items_revision=revision)
