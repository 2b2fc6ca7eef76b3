"""Exporting one kind of a dataset's records as a stream of bytes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
from sqlalchemy import ColumnElement, and_, exists, func, select, tuple_

from ingest.options import ExportFormat
from ingest.writer import write_file
from store.domain.batches import OCCASIONAL, SCHEMAS
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.tables import interactions, is_described, items, key_columns, shown_timestamp, table_of, users

ROWS_PER_PAGE = 50_000
ENTITIES_PER_PAGE = 2_000

_SHOWN: dict[str, ColumnElement[Any]] = {
    "type": func.nullif(interactions.c.type, ""),
    "timestamp": func.nullif(shown_timestamp, NO_TIMESTAMP),
    "described": is_described,
}
_NAMES_A_LIST = interactions.c.recommendation_id.is_not(None)
_IS_SALE = interactions.c.basket_id.is_not(None) | interactions.c.revenue.is_not(None)
_NEEDED_BY: dict[str, ColumnElement[bool]] = {
    # The columns before `recommendation_id` come with it, so that it always has the same place.
    "basket_id": _IS_SALE | _NAMES_A_LIST,
    "revenue": _IS_SALE | _NAMES_A_LIST,
    "recommendation_id": _NAMES_A_LIST,
    "event_id": interactions.c.event_id.is_not(None),
    "currency": interactions.c.currency.is_not(None),
    "own_only": interactions.c.own_only.is_(True),
    "query": interactions.c.query.is_not(None),
    "ignored": users.c.ignored,
    "available": ~items.c.available,
    "parent_id": items.c.parent_id.is_not(None),
    "available_from": items.c.available_from.is_not(None),
    "available_until": items.c.available_until.is_not(None),
    # Without it, an import goes by whether an item has a title or features.
    "described": ~items.c.deleted & (is_described != (items.c.title.is_not(None) | (items.c.features != "{}"))),
}


def export_file(
    db: Database,
    dataset: Dataset,
    kind: Kind,
    file_format: ExportFormat,
    conditions: Sequence[ColumnElement[bool]] = (),
    on_rows: Callable[[int], None] = lambda rows: None,
) -> Iterator[bytes]:
    """Yield the file piece by piece, with the records that match in the order of their ids.

    `on_rows` is told the count.
    """
    chosen = and_(table_of(kind).c.dataset_id == dataset.id, *conditions)
    schema = _needed_schema(db, kind, chosen)
    return write_file(file_format, schema, _pages(db, dataset, kind, chosen, schema, on_rows))


def _needed_schema(db: Database, kind: Kind, chosen: ColumnElement[bool]) -> pa.Schema:
    """Return the kind's schema without the occasional columns that no chosen record needs."""
    needs = {name: _NEEDED_BY[name] for name in SCHEMAS[kind].names if name in OCCASIONAL}
    if not needs:
        return SCHEMAS[kind]
    counts = select(*(func.count().filter(need) for need in needs.values())).where(chosen)
    with db.read(slow=True) as connection:
        unused = {name for name, count in zip(needs, connection.execute(counts).one(), strict=True) if not count}
        if "described" in needs.keys() - unused and not connection.scalar(select(exists().where(chosen, is_described))):
            unused.add("described")
    return pa.schema(field for field in SCHEMAS[kind] if field.name not in unused)


def _pages(
    db: Database,
    dataset: Dataset,
    kind: Kind,
    chosen: ColumnElement[bool],
    schema: pa.Schema,
    on_rows: Callable[[int], None],
) -> Iterator[pa.RecordBatch]:
    """Each page is its own transaction, so a slow download holds no connection."""
    table = table_of(kind)
    size = ENTITIES_PER_PAGE if "features" in schema.names else ROWS_PER_PAGE
    key = [table.c[name] for name in key_columns(table)]
    fields = [_SHOWN.get(name, table.c[name]).label(name) for name in schema.names]
    first_page = (
        select(*fields, *(part.label(f"key_{part.name}") for part in key)).where(chosen).order_by(*key).limit(size)
    )
    if table is items:
        first_page = first_page.where(~items.c.deleted)

    page = first_page
    done = 0
    while True:
        with db.read() as connection:
            # A dataset that is deleted midway must not look like the end of the file.
            dataset_by_id(connection, dataset.id)
            rows = connection.execute(page).all()
        if rows:
            on_rows(done := done + len(rows))
            yield pa.record_batch(list(zip(*rows, strict=True))[: len(fields)], schema=schema)
        if len(rows) < size:
            return
        page = first_page.where(tuple_(*key) > tuple(rows[-1][len(fields) :]))
