"""Exporting one kind of a dataset's records as a stream of bytes."""

from collections.abc import Callable, Iterator

import pyarrow as pa
from sqlalchemy import ColumnElement, exists, func, select, tuple_

from store.domain.batches import BASIC_INTERACTIONS, SALES, SCHEMAS
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP
from store.files.options import ExportFormat
from store.files.writer import write_file
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.tables import interactions, items, key_columns, table_of

ROWS_PER_PAGE = 50_000
ENTITIES_PER_PAGE = 2_000


def export_file(
    db: Database,
    dataset: Dataset,
    kind: Kind,
    file_format: ExportFormat,
    on_rows: Callable[[int], None] = lambda rows: None,
) -> Iterator[bytes]:
    """Yield the file piece by piece, with its records in the order of their ids. `on_rows` is told the count."""
    schema = _interaction_schema(db, dataset) if kind is Kind.INTERACTIONS else SCHEMAS[kind]
    return write_file(file_format, schema, _pages(db, dataset, kind, schema, on_rows))


def _interaction_schema(db: Database, dataset: Dataset) -> pa.Schema:
    """Return the usual six columns, and the later ones only if some interaction needs them."""
    events = interactions.c
    some = exists().where(events.dataset_id == dataset.id)
    with db.read(slow=True) as connection:
        if connection.scalar(select(some.where(events.recommendation_id.is_not(None)))):
            return SCHEMAS[Kind.INTERACTIONS]
        has_sales = connection.scalar(select(some.where(events.basket_id.is_not(None) | events.revenue.is_not(None))))
    return SALES if has_sales else BASIC_INTERACTIONS


def _pages(
    db: Database, dataset: Dataset, kind: Kind, schema: pa.Schema, on_rows: Callable[[int], None]
) -> Iterator[pa.RecordBatch]:
    """Each page is its own transaction, so a slow download holds no connection."""
    table = table_of(kind)
    size = ENTITIES_PER_PAGE if "features" in schema.names else ROWS_PER_PAGE
    key = [table.c[name] for name in key_columns(table)]
    null_sentinels = {"type": "", "timestamp": NO_TIMESTAMP}
    fields: list[ColumnElement[object]] = [
        func.nullif(table.c[name], null_sentinels[name]) if name in null_sentinels else table.c[name]
        for name in schema.names
    ]
    first_page = select(*fields).where(table.c.dataset_id == dataset.id).order_by(*key).limit(size)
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
            yield pa.record_batch(list(zip(*rows, strict=True)), schema=schema)
        if len(rows) < size:
            return
        last = dict(zip(schema.names, rows[-1], strict=True))
        after = [null_sentinels[part.name] if last[part.name] is None else last[part.name] for part in key]
        page = first_page.where(tuple_(*key) > tuple(after))
