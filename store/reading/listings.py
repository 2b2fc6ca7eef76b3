"""Single records and pages of them, as the API shows them."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, NotRequired, TypeVar

import orjson
from pydantic import Field, TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Connection, Row, Table, func, or_, select, tuple_
from typing_extensions import TypedDict

from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.domain.records import (
    NO_TIMESTAMP,
    EventType,
    Features,
    IdText,
    WhichInteractions,
    check_text,
    from_micros,
    to_micros,
)
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.stored_types import spellings
from store.sql.tables import (
    id_name,
    in_slices,
    interactions,
    items,
    key_columns,
    no_such,
    shown_timestamp,
    table_of,
    users,
)

R = TypeVar("R", bound=Mapping[str, object])

_AMONG_LEADING = re.compile(r"~([0-9]{1,6})")
"""The cursor of a search that is still among its best matches."""
_CURSORS: dict[int, TypeAdapter[Any]] = {
    1: TypeAdapter(tuple[IdText] | tuple[()]),
    2: TypeAdapter(tuple[IdText, IdText]),
    4: TypeAdapter(tuple[IdText, IdText, EventType, int]),
}


class StoredUser(TypedDict):
    """A user as stored."""

    user_id: str
    ignored: bool
    features: Features


class StoredItem(TypedDict):
    """An item as stored."""

    item_id: str
    title: str | None
    hidden: bool
    available: bool
    parent_id: NotRequired[str]
    available_from: NotRequired[datetime]
    available_until: NotRequired[datetime]
    features: Features


class StoredInteraction(TypedDict):
    """An interaction as stored, with its item's title."""

    user_id: str
    item_id: str
    title: Annotated[str | None, Field(description="The item's.")]
    type: str | None
    weight: float | None
    rating: float | None
    timestamp: Annotated[datetime | None, Field(description="Its arrival, if it was posted without one.")]
    basket_id: str | None
    revenue: float | None
    recommendation_id: str | None
    event_id: str | None
    currency: str | None
    own_only: Annotated[bool, Field(description="Whether it counts for nobody else's lists.")]
    query: Annotated[str | None, Field(description="The search that led to it.")]
    parent_id: NotRequired[Annotated[str, Field(description="The item's, if it has one.")]]


class StoredEdge(TypedDict):
    """An undirected edge as stored, with the lower id as its source."""

    source: str
    target: str
    weight: float | None


@dataclass(frozen=True)
class Page(Generic[R]):
    """One page of records, and the cursor of the next page if there is one."""

    records: list[R]
    next_cursor: str | None


@dataclass(frozen=True)
class Listing(Generic[R]):
    """A table that can be listed, and the function that turns its rows into records."""

    table: Table
    to_records: Callable[[Connection, Dataset, Sequence[Row[Any]]], list[R]]
    conditions: Sequence[ColumnElement[bool]] = ()


def _users(_: Connection, __: Dataset, rows: Sequence[Row[Any]]) -> list[StoredUser]:
    return [StoredUser(user_id=row.user_id, ignored=row.ignored, features=orjson.loads(row.features)) for row in rows]


def _items(_: Connection, __: Dataset, rows: Sequence[Row[Any]]) -> list[StoredItem]:
    return list(map(_item, rows))


def _item(row: Row[Any]) -> StoredItem:
    features = orjson.loads(row.features)
    item = StoredItem(
        item_id=row.item_id, title=row.title, hidden=row.hidden, available=row.available, features=features
    )
    if row.parent_id is not None:
        item["parent_id"] = row.parent_id
    if row.available_from is not None:
        item["available_from"] = from_micros(row.available_from)
    if row.available_until is not None:
        item["available_until"] = from_micros(row.available_until)
    return item


def _interactions(connection: Connection, dataset: Dataset, rows: Sequence[Row[Any]]) -> list[StoredInteraction]:
    query = select(items.c.item_id, items.c.title, items.c.parent_id).where(items.c.dataset_id == dataset.id)
    ids = sorted({row.item_id for row in rows})
    parts = (connection.execute(query.where(items.c.item_id.in_(part))) for part in in_slices(ids))
    found = {item.item_id: item for part in parts for item in part}
    return [_interaction(row, found.get(row.item_id)) for row in rows]


def _interaction(row: Row[Any], item: Row[Any, Any, Any] | None) -> StoredInteraction:
    interaction = StoredInteraction(
        user_id=row.user_id,
        item_id=row.item_id,
        title=item.title if item else None,
        type=row.type or None,
        weight=row.weight,
        rating=row.rating,
        timestamp=None if row.shown_timestamp == NO_TIMESTAMP else from_micros(row.shown_timestamp),
        basket_id=row.basket_id,
        revenue=row.revenue,
        recommendation_id=row.recommendation_id,
        event_id=row.event_id,
        currency=row.currency,
        own_only=bool(row.own_only),
        query=row.query,
    )
    if item and item.parent_id is not None:
        interaction["parent_id"] = item.parent_id
    return interaction


def _edges(_: Connection, __: Dataset, rows: Sequence[Row[Any]]) -> list[StoredEdge]:
    return [StoredEdge(source=row.source, target=row.target, weight=row.weight) for row in rows]


USERS = Listing(users, _users)
ITEMS = Listing(items, _items)
INTERACTIONS = Listing(interactions, _interactions)
EDGES = {kind: Listing(table_of(kind), _edges) for kind in (Kind.USER_EDGES, Kind.ITEM_EDGES)}


def children_of(dataset: Dataset, parent_id: str) -> Listing[StoredItem]:
    child = items.alias().c
    # SQLite uses the index of parents only for a query that needs nothing else.
    ids = select(child.item_id).where(child.dataset_id == dataset.id, child.parent_id == parent_id)
    return Listing(items, _items, [items.c.item_id.in_(ids)])


def get_record(db: Database, dataset: Dataset, listing: Listing[R], entity_id: str) -> R:
    """Return one of the `USERS` or `ITEMS`, or raise NotFoundError."""
    table = listing.table
    found = list_records(db, dataset, listing, [table.c[id_name(table)] == entity_id], 1).records
    if not found:
        raise no_such(table, entity_id)
    return found[0]


def get_entity(db: Database, dataset: Dataset, kind: Kind, entity_id: str) -> StoredUser | StoredItem:
    """As `get_record`, for a caller that learns only at run time whether it wants a user or an item."""
    if kind is Kind.USERS:
        return get_record(db, dataset, USERS, entity_id)
    return get_record(db, dataset, ITEMS, entity_id)


def search_entities(
    db: Database,
    dataset: Dataset,
    listing: Listing[R],
    text: str | None,
    limit: int,
    cursor: str | None,
    ranked: Sequence[str] = (),
) -> Page[R]:
    """List an exact match of id, or else title; then the `ranked` ids; then all whose id or title contains `text`."""
    if not text:
        return list_records(db, dataset, listing, [], limit, cursor)
    table = listing.table
    key = table.c[id_name(table)]
    exact = list_records(db, dataset, listing, [key == text], 1).records
    if not exact and table is items:
        exact = list_records(db, dataset, listing, [func.lower(items.c.title) == func.lower(text)], 1).records
    leading = list(dict.fromkeys([*(str(record[key.name]) for record in exact), *ranked]))
    start = 0
    if cursor:
        in_leading = _AMONG_LEADING.fullmatch(cursor)
        start, cursor = (int(in_leading[1]), None) if in_leading else (len(leading), cursor)
    first: list[R] = []
    if unlisted := leading[start:]:
        found = list_records(db, dataset, listing, [key.in_(unlisted)], len(unlisted)).records
        first = sorted(found, key=lambda record: unlisted.index(str(record[key.name])))
        if len(first) > limit:
            return Page(first[:limit], f"~{leading.index(str(first[limit][key.name]))}")
    others = [search_condition(table, text), key.not_in(leading)]
    page = list_records(db, dataset, listing, others, limit - len(first), cursor)
    return Page(first + page.records, page.next_cursor)


def search_condition(table: Table, text: str) -> ColumnElement[bool]:
    """Match the users or items whose id or title contains `text`, whatever its case."""
    columns = [items.c.item_id, items.c.title] if table is items else [table.c[id_name(table)]]
    return or_(*(func.lower(column).contains(func.lower(_escape_like(text)), escape="/") for column in columns))


def interaction_conditions(dataset: Dataset, which: WhichInteractions) -> list[ColumnElement[bool]]:
    ids = {"user_id": which.user_id, "item_id": which.item_id, "event_id": which.event_id}
    conditions = [interactions.c[name] == value for name, value in ids.items() if value is not None]
    if which.type is not None:
        conditions.append(interactions.c.type.in_(spellings(dataset, which.type)))
    if which.timestamp is not None:
        conditions.append(shown_timestamp == to_micros(which.timestamp))
    return conditions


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
    listing: Listing[R],
    conditions: Sequence[ColumnElement[bool]],
    limit: int,
    cursor: str | None = None,
) -> Page[R]:
    """Return the records that follow `cursor`, in the order of their keys."""
    table = listing.table
    keys = [table.c[name] for name in key_columns(table)]
    query = select(table).where(table.c.dataset_id == dataset.id, *listing.conditions, *conditions)
    query = query.order_by(*keys).limit(limit + 1)
    if table is items:
        query = query.where(~items.c.deleted)
    elif table is interactions:
        query = query.add_columns(shown_timestamp.label("shown_timestamp"))
    if cursor and (last_key := _read_cursor(cursor, len(keys))):
        query = query.where(tuple_(*keys) > last_key)
    with db.read() as connection:
        rows = connection.execute(query).all()
        records = listing.to_records(connection, dataset, rows[:limit])
    if len(rows) <= limit:
        return Page(records, None)
    # With a limit of 0 there is no last key, and the next page starts from the beginning.
    last = orjson.dumps([rows[limit - 1]._mapping[key] for key in keys] if limit else [])
    return Page(records, base64.urlsafe_b64encode(last).decode().rstrip("="))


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
