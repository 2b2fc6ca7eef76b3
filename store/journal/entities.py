"""Users and items in a journal, which are undone a field and a feature at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import orjson
from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, exists, select, update

from store.journal.records import serials
from store.sql.database import is_sqlite
from store.sql.tables import BLANK, JOURNALS, id_name

Values: TypeAlias = dict[str, Any]
"""A row's fields, and each of its features under `features.NAME`."""

_FEATURE = "features."


def fields_of(table: Table) -> list[str]:
    return [name for name in BLANK[table] if name != "deleted"]


def as_json(connection: Connection, table: Table, alias: str) -> str:
    """Return the SQL that gives a row as a journal holds it."""
    return _json_object(connection, {name: f"{alias}.{name}" for name in fields_of(table)})


def blank_json(connection: Connection, table: Table) -> str:
    """The same, for a blank row."""
    spelt = {None: "NULL", False: "false", True: "true", "{}": "'{}'"}
    return _json_object(connection, {name: spelt[BLANK[table][name]] for name in fields_of(table)})


def values_of(table: Table, row: Mapping[str, Any] | str | None) -> Values:
    """Read a stored row, or a journal's JSON. None is a blank row."""
    given = BLANK[table] | dict(orjson.loads(row) if isinstance(row, str) else row or {})
    values = {name: given[name] for name in fields_of(table)}
    features = orjson.loads(values.pop("features"))
    return values | {_FEATURE + name: value for name, value in features.items()}


def row_of(table: Table, values: Values) -> dict[str, Any]:
    """Return the row to store. A feature whose value is None is left out."""
    features = {
        name.removeprefix(_FEATURE): value
        for name, value in values.items()
        if name.startswith(_FEATURE) and value is not None
    }
    row = {name: values.get(name, blank) for name, blank in BLANK[table].items()}
    # SQLite's JSON has 0 and 1 for booleans.
    flags = {name: bool(row[name]) for name in row if table.c[name].type.python_type is bool and row[name] is not None}
    return row | flags | {"features": orjson.dumps(features, option=orjson.OPT_SORT_KEYS).decode()}


def reverted(present: Values, before: Values, after: Values) -> Values:
    """Put back each value that an import changed from `before` to `after`, unless it has changed again."""
    changed = (name for name in {*before, *after} if before.get(name) != after.get(name))
    return present | {name: before.get(name) for name in changed if present.get(name) == after.get(name)}


def is_journaled(table: Table, dataset_id: int | ColumnElement[int], ids: ColumnElement[str]) -> ColumnElement[bool]:
    """Match the ids that a journal holds."""
    journal = JOURNALS[table].c
    own = journal.dataset_id == dataset_id, journal.serial.in_(serials(dataset_id))
    return exists().where(*own, journal[id_name(table)] == ids)


def has_entries(connection: Connection, table: Table, dataset_id: int) -> bool:
    return bool(connection.scalar(select(exists().where(JOURNALS[table].c.dataset_id == dataset_id))))


def settle_named(connection: Connection, table: Table, dataset_id: int, records: Sequence[Mapping[str, Any]]) -> None:
    """Take out of the journals all that some records name, even if they changed nothing. Their ids now stay too."""
    journal = JOURNALS[table]
    key = id_name(table)
    named: dict[str, set[str]] = {}
    for record in records:
        named.setdefault(record[key], set()).update(_named_by(record))
    own = journal.c.dataset_id == dataset_id
    entries = select(journal).where(own, journal.c.serial.in_(serials(dataset_id)), journal.c[key].in_(named))
    emptied = []
    lessened = []
    for entry in connection.execute(entries).mappings().all():
        after = values_of(table, entry["after"])
        settled = {name: after.get(name) for name in named[entry[key]]}
        before = row_of(table, values_of(table, entry["before"]) | settled)
        its_key = {"its_serial": entry["serial"], "its_id": entry[key]}
        if before == row_of(table, after):
            emptied.append(its_key)
        else:
            lessened.append(its_key | {"its_before": orjson.dumps(before).decode()})
    this = own, journal.c.serial == bindparam("its_serial"), journal.c[key] == bindparam("its_id")
    if emptied:
        connection.execute(delete(journal).where(*this), emptied)
    if lessened:
        connection.execute(update(journal).where(*this).values(before=bindparam("its_before")), lessened)


def _named_by(record: Mapping[str, Any]) -> set[str]:
    fields = {name for name, value in ({"described": True} | dict(record)).items() if value is not None}
    return fields | {_FEATURE + name for name in record.get("features") or ()}


def _json_object(connection: Connection, values: Mapping[str, str]) -> str:
    members = ", ".join(f"'{name}', {value}" for name, value in values.items())
    return f"json_object({members})" if is_sqlite(connection) else f"CAST(json_build_object({members}) AS text)"
