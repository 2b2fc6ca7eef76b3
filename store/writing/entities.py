"""Writing rows of the users and items tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Insert, Table, literal, select, true

from store.domain import limits
from store.domain.batches import CLEARING
from store.domain.errors import InvalidError
from store.impressions.attribution import credit_regrouped
from store.sql.database import DATASET, REVISION, built_once, upsert
from store.sql.datasets import dataset_by_id, record_change, set_columns
from store.sql.ignored_users import note_ignored
from store.sql.tables import id_name, in_slices, items, users

BLANK: dict[Table, dict[str, Any]] = {
    users: {"ignored": False, "features": "{}"},
    items: dict.fromkeys([*CLEARING, "described"])
    | {"hidden": False, "available": True, "features": "{}", "deleted": False},
}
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


def merge_entities(connection: Connection, table: Table, dataset_id: int, records: Sequence[Mapping[str, Any]]) -> None:
    """Apply user or item records in order. An absent or None field is kept, and a None feature is removed."""
    dataset = dataset_by_id(connection, dataset_id, lock=True)
    key = id_name(table)
    blank = BLANK[table]
    for part in in_slices(records):
        query = select(table.c[key], *(table.c[name] for name in blank)).where(
            table.c.dataset_id == dataset_id, table.c[key].in_({record[key] for record in part})
        )
        stored = {name: dict(zip(blank, values, strict=True)) for name, *values in connection.execute(query)}
        merged: dict[str, dict[str, Any]] = {}
        for record in part:
            before = merged.get(record[key]) or stored.get(record[key]) or blank
            merged[record[key]] = _apply(table, record, before)
        changed = {name: row for name, row in merged.items() if row != stored.get(name)}
        if changed:
            _store(connection, table, dataset_id, changed)
        if table is items:
            parents = {name: stored.get(name, blank)["parent_id"] for name in changed}
            moved = {name: old for name, old in parents.items() if changed[name]["parent_id"] != old}
            credit_regrouped(connection, dataset, moved)
        flags = {name: row["ignored"] for name, row in changed.items() if table is users}
        if flipped := {name: flag for name, flag in flags.items() if flag != stored.get(name, blank)["ignored"]}:
            note_ignored(connection, dataset_id, flipped)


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
