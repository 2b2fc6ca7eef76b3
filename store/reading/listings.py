"""Single records and pages of them, as the API shows them."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Connection, Row, Table, func, or_, select, tuple_

from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP, EventType, IdText, check_text, from_micros, to_micros
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import id_name, in_slices, interactions, items, key_columns, no_such, table_of, users

_INTERNAL = "dataset_id", "revision", "deleted", "deleted_revision"
_CURSORS: dict[int, TypeAdapter[Any]] = {
    1: TypeAdapter(tuple[IdText] | tuple[()]),
    2: TypeAdapter(tuple[IdText, IdText]),
    4: TypeAdapter(tuple[IdText, IdText, EventType, int]),
}


@dataclass(frozen=True)
class Page:
    records: list[dict[str, Any]]
    next_cursor: str | None


def get_entity(db: Database, dataset: Dataset, kind: Kind, name: str) -> dict[str, Any]:
    table = table_of(kind)
    found = list_records(db, dataset, kind, [table.c[id_name(table)] == name], 1).records
    if not found:
        raise no_such(table, name)
    return found[0]


def search_entities(
    db: Database, dataset: Dataset, kind: Kind, text: str | None, limit: int, cursor: str | None
) -> Page:
    """List the users or items whose id or title holds `text`. One whose id, or else title, is `text` comes first."""
    table = table_of(kind)
    if not text:
        return list_records(db, dataset, kind, [], limit, cursor)
    key = table.c[id_name(table)]
    columns = [key, items.c.title] if table is items else [key]
    holds = or_(*(func.lower(column).contains(func.lower(_escape_like(text)), escape="/") for column in columns))
    found = list_records(db, dataset, kind, [key == text], 1).records
    if not found and table is items:
        found = list_records(db, dataset, kind, [func.lower(items.c.title) == func.lower(text)], 1).records
    others = [key != record[key.name] for record in found]
    exact = [] if cursor else found
    page = list_records(db, dataset, kind, [holds, *others], limit - len(exact), cursor)
    return Page(exact + page.records, page.next_cursor)


def interaction_conditions(
    user_id: str | None, item_id: str | None, event_type: str | None = None, timestamp: datetime | None = None
) -> list[ColumnElement[bool]]:
    given = {
        "user_id": user_id,
        "item_id": item_id,
        "type": event_type,
        "timestamp": timestamp and to_micros(timestamp),
    }
    return [interactions.c[name] == value for name, value in given.items() if value is not None]


def edge_conditions(kind: Kind, source: str | None, target: str | None) -> list[ColumnElement[bool]]:
    """Edges have no direction, so one id matches either end."""
    edges = table_of(kind).c
    ends = sorted(end for end in (source, target) if end is not None)
    if len(ends) == 2:
        return [edges.source == ends[0], edges.target == ends[1]]
    return [(edges.source == end) | (edges.target == end) for end in ends]


def list_records(
    db: Database,
    dataset: Dataset,
    kind: Kind,
    conditions: Sequence[ColumnElement[bool]],
    limit: int,
    cursor: str | None = None,
) -> Page:
    """Return the records that follow `cursor`, in the order of their keys."""
    table = table_of(kind)
    keys = [table.c[name] for name in key_columns(table)]
    query = select(table).where(table.c.dataset_id == dataset.id, *conditions).order_by(*keys).limit(limit + 1)
    if table is items:
        query = query.where(~items.c.deleted)
    if cursor and (last_key := _read_cursor(cursor, len(keys))):
        query = query.where(tuple_(*keys) > last_key)
    with db.read() as connection:
        rows = connection.execute(query).all()
        records = [_record(table, row) for row in rows[:limit]]
        if table is interactions:
            titles = item_titles(connection, dataset, sorted({record["item_id"] for record in records}))
            records = [record | {"title": titles.get(record["item_id"])} for record in records]
    if len(rows) <= limit:
        return Page(records, None)
    # A page with no room has no last key, and the next one starts from the beginning.
    last = orjson.dumps([rows[limit - 1]._mapping[key] for key in keys] if limit else [])
    return Page(records, base64.urlsafe_b64encode(last).decode().rstrip("="))


def item_titles(connection: Connection, dataset: Dataset, ids: Sequence[str]) -> dict[str, str]:
    query = select(items.c.item_id, items.c.title).where(items.c.dataset_id == dataset.id, items.c.title.is_not(None))
    return {
        row[0]: row[1] for part in in_slices(ids) for row in connection.execute(query.where(items.c.item_id.in_(part)))
    }


def _record(table: Table, row: Row[Any]) -> dict[str, Any]:
    record = {name: value for name, value in row._asdict().items() if name not in _INTERNAL}
    if table in (users, items):
        record["features"] = orjson.loads(record["features"])
    elif table is interactions:
        record["type"] = record["type"] or None
        record["timestamp"] = None if record["timestamp"] == NO_TIMESTAMP else from_micros(record["timestamp"])
    return record


def _read_cursor(cursor: str, width: int) -> tuple[Any, ...]:
    try:
        key = _CURSORS[width].validate_json(base64.urlsafe_b64decode(cursor + "=="))
        if all(isinstance(part, str) or abs(part) < 2**63 for part in key):
            return key
    except (ValueError, ValidationError):
        pass
    raise InvalidError("cursor: not one that this listing gave out. Pass `next_cursor` as it came.")


def _escape_like(text: str) -> str:
    return check_text(text).replace("/", "//").replace("%", "/%").replace("_", "/_")
