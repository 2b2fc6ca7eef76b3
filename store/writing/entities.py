"""Writing rows of the users and items tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Executable, Insert, Table, bindparam, literal, select, true, update

from store.domain import limits
from store.domain.batches import CLEARING
from store.domain.errors import InvalidError
from store.impressions.attribution import credit_regrouped
from store.journal.entities import is_journaled, settle_named
from store.sql.database import DATASET, REVISION, built_once, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, record_change, set_columns
from store.sql.ignored_users import note_ignored
from store.sql.tables import BLANK, erase_checkpoints, id_name, in_slices, items, models, users

FLAGS = {users: ("ignored",), items: ("hidden", "available")}
"""The booleans that a record may set."""


def register(
    connection: Connection,
    table: Table,
    dataset_id: int,
    revision: int,
    ids: ColumnElement[str],
    params: Mapping[str, Any],
    *,
    touch: bool = False,
) -> None:
    """Give a row to each id in a column that has none. `touch` marks the other items as changed too."""
    statement = _registering(connection, table, ids, touch)
    if connection.execute(statement, {**params, "dataset": dataset_id, "at": revision}).rowcount and table is items:
        set_columns(connection, dataset_id, items_revision=revision)


@built_once
def _registering(connection: Connection, table: Table, ids: ColumnElement[str], touch: bool) -> Insert:
    blank = {name: literal(value, table.c[name].type) for name, value in BLANK[table].items()}
    constants = {"dataset_id": DATASET, "revision": REVISION, **blank}
    # SQLite needs a WHERE to tell ON CONFLICT from the ON of a join.
    rows = select(select(ids).distinct().subquery().c[0], *constants.values()).where(true())
    statement = upsert(connection, table).from_select([id_name(table), *constants], rows)
    if table is users:
        return statement.on_conflict_do_nothing()
    revive = statement.on_conflict_do_update(
        index_elements=list(items.primary_key),
        set_={"deleted": False, "revision": REVISION},
        where=None if touch else items.c.deleted,
    )
    return revive.execution_options(preserve_rowcount=True)


def merge_entities(
    connection: Connection,
    table: Table,
    dataset_id: int,
    records: Sequence[Mapping[str, Any]],
    *,
    can_be_undone: bool = False,
) -> None:
    """Apply user or item records in order. An absent or None field is kept, and a None feature is removed.

    Unless they are those of an import that `can_be_undone`, what they name outlasts the undoing of an earlier import.
    """
    dataset = dataset_by_id(connection, dataset_id, lock=True)
    key = id_name(table)
    blank = BLANK[table]
    for part in in_slices(records):
        ids = list({record[key] for record in part})
        rows = connection.execute(_reading(connection, table), {"dataset": dataset_id, "ids": ids}).all()
        stored = {name: dict(zip(blank, values, strict=True)) for name, _, *values in rows}
        merged: dict[str, dict[str, Any]] = {}
        for record in part:
            before = merged.get(record[key]) or stored.get(record[key]) or blank
            merged[record[key]] = _apply(table, record, before)
        replace_entities(connection, table, dataset, stored, merged)
        if not can_be_undone and (journaled := {name for name, has_entry, *_ in rows if has_entry}):
            settle_named(connection, table, dataset_id, [record for record in part if record[key] in journaled])


@built_once
def _reading(connection: Connection, table: Table) -> Executable:
    ids = table.c[id_name(table)]
    query = select(ids, is_journaled(table, DATASET, ids), *table.c[tuple(BLANK[table])])
    return query.where(table.c.dataset_id == DATASET, ids.in_(bindparam("ids", expanding=True)))


def replace_entities(
    connection: Connection,
    table: Table,
    dataset: Dataset,
    stored: Mapping[str, dict[str, Any]],
    rows: Mapping[str, dict[str, Any]],
) -> None:
    """Write the rows that differ from the stored ones, in a dataset that was read under its lock."""
    blank = BLANK[table]
    changed = {name: row for name, row in rows.items() if row != stored.get(name)}
    if changed:
        _store(connection, table, dataset.id, changed)
    if table is items:
        parents = {name: stored.get(name, blank)["parent_id"] for name in changed}
        moved = {name: old for name, old in parents.items() if changed[name]["parent_id"] != old}
        credit_regrouped(connection, dataset, moved)
    flags = {name: row["ignored"] for name, row in changed.items() if table is users}
    if flipped := {name: flag for name, flag in flags.items() if flag != stored.get(name, blank)["ignored"]}:
        note_ignored(connection, dataset.id, flipped)


def touch_items(connection: Connection, dataset_id: int, item_ids: Sequence[str]) -> int:
    """Mark items as changed, and return the revision."""
    revision = record_change(connection, dataset_id)
    set_columns(connection, dataset_id, items_revision=revision)
    for part in in_slices(item_ids):
        these = update(items).where(items.c.dataset_id == dataset_id, items.c.item_id.in_(part))
        connection.execute(these.values(revision=revision))
    return revision


def note_erasure(connection: Connection, dataset_id: int, revision: int, stored_since: int = 0) -> None:
    """Have caches, checkpoints and models let go of users who were deleted at a revision, and stored since another."""
    set_columns(connection, dataset_id, erased_revision=revision)
    erase_checkpoints(connection, dataset_id)
    may_hold = models.c.dataset_id == dataset_id, models.c.revision >= stored_since, models.c.tainted_at.is_(None)
    connection.execute(update(models).where(*may_hold).values(tainted_at=now(connection)))


def _apply(table: Table, record: Mapping[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    after = before | {flag: record[flag] for flag in FLAGS[table] if record.get(flag) is not None}
    if record.get("features"):
        features = orjson.loads(before["features"]) | record["features"]
        features = {feature: value for feature, value in features.items() if value is not None}
        if len(features) > limits.MAX_FEATURES:
            name = record[id_name(table)]
            raise InvalidError(f"features: {name!r} would have more than {limits.MAX_FEATURES} features.")
        after["features"] = orjson.dumps(features, option=orjson.OPT_SORT_KEYS).decode()
    if table is items:
        after["deleted"] = False
        after["described"] = record.get("described", True)
        for field, clearing in CLEARING.items():
            if (value := record.get(field)) is not None:
                after[field] = None if value == clearing else value
    return after


def _store(connection: Connection, table: Table, dataset_id: int, rows: Mapping[str, dict[str, Any]]) -> None:
    revision = record_change(connection, dataset_id)
    statement = upsert(connection, table)
    replaced = [*BLANK[table], "revision"] if table is items else BLANK[table]
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=list(table.primary_key), set_={name: statement.excluded[name] for name in replaced}
        ),
        [{"dataset_id": dataset_id, id_name(table): name, "revision": revision, **row} for name, row in rows.items()],
    )
    if table is items:
        set_columns(connection, dataset_id, items_revision=revision)
