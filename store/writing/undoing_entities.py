"""Undoing what an import did to users and items, once its links are gone."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, Row, Table, delete, func, select, update

from store.journal.entities import reverted, row_of, values_of
from store.journal.records import Status, serials
from store.sql.database import upsert
from store.sql.datasets import Dataset, record_change, set_columns
from store.sql.event_changes import log_user_removals
from store.sql.import_tables import JOURNALS
from store.sql.json_rows import execute_with_rows
from store.sql.tables import BLANK, id_name, ignore_changes, items, users
from store.writing.entities import note_erasure, replace_entities
from store.writing.steps import Step

_NO_IMPORT = 0
_MARK = f"coalesce(imported_by, {_NO_IMPORT})"
_USES: dict[Table, list[tuple[str, str, str | int]]] = {
    users: [
        ("impressions", "user_id", _NO_IMPORT),
        ("merged_users", "merged_into", _NO_IMPORT),
        ("interactions", "user_id", _MARK),
        ("user_edges", "source", _MARK),
        ("user_edges", "target", _MARK),
    ],
    items: [("interactions", "item_id", _MARK), ("item_edges", "source", _MARK), ("item_edges", "target", _MARK)],
}
"""The tables and columns that may name a user or an item, and the import that wrote such a row."""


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
    uses = (
        f"(SELECT {mark} FROM {name} t WHERE t.dataset_id = :dataset AND t.{column} = given.{id_name(table)} LIMIT 1)"
        for name, column, mark in _USES[table]
    )
    query = f"SELECT given.{id_name(table)} AS id, coalesce({', '.join(uses)}) AS serial FROM {{given}}"
    rows = execute_with_rows(connection, query, table, [id_name(table)], [(name,) for name in ids], dataset=dataset.id)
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
