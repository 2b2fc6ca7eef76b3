"""Giving a refund that names only its order a row for each of that order's lines, in this import or stored before."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import select

from ingest.cells.text import clean_ids
from ingest.reader import Table
from ingest.records.lines import CENT
from solver.meanings import Meaning
from store.domain.batches import SCHEMAS
from store.domain.dataset_settings import DatasetSettings
from store.domain.event_types import Meanings
from store.domain.kinds import Kind
from store.sql.database import Database
from store.sql.datasets import find_dataset
from store.sql.tables import in_slices, interactions

_Row = dict[str, Any]
_LINE = ["basket_id", "user_id", "item_id", "type", "weight", "revenue", "currency"]


def with_order_refunds(
    db: Database, dataset_name: str, tables: Sequence[Table], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Yield the tables' batches, and then the lines of their refunds of whole orders."""
    orders = pa.array(sorted({order for table in tables for order in _refunded_orders(table)}), pa.string())
    lines: list[_Row] = []
    for batch in batches:
        if len(orders):
            lines += batch.select(_LINE).filter(pc.is_in(batch["basket_id"], orders)).to_pylist()
        yield batch
    if not len(orders):
        return
    purchases = _purchases(db, dataset_name, orders.to_pylist(), lines)
    for batch in (batch for table in tables for batch in table.converter.order_refunds):
        rows = [row for refund in batch.to_pylist() for row in lines_of(refund, purchases[refund["basket_id"]])]
        if rows:
            yield pa.RecordBatch.from_pylist(rows, SCHEMAS[Kind.INTERACTIONS])


def _refunded_orders(table: Table) -> Iterator[str]:
    if (rule := table.layout.order_refunds) and (order := table.layout.order):
        for chunk, cells in enumerate(order.chunks()):
            yield from clean_ids(cells.filter(rule.rows.cells(chunk))).to_pylist()


def _purchases(db: Database, dataset_name: str, orders: Sequence[str], imported: list[_Row]) -> dict[str, list[_Row]]:
    """The lines of each order. Those of this import replace those that are stored."""
    stored: list[_Row] = []
    with db.read(slow=True) as connection:
        if dataset := find_dataset(connection, dataset_name):
            events = select(*(interactions.c[name] for name in _LINE)).where(interactions.c.dataset_id == dataset.id)
            for part in in_slices([order for order in orders if "\0" not in order]):
                stored += map(dict, connection.execute(events.where(interactions.c.basket_id.in_(part))).mappings())
    lines = [*stored, *imported]
    meanings = Meanings(dataset.settings if dataset else DatasetSettings(), {line["type"] or "" for line in lines})
    latest = {
        (line["basket_id"], line["user_id"], line["item_id"]): line
        for line in lines
        if meanings.of(line["type"] or "") is Meaning.PURCHASE and line["weight"] != 0
    }
    by_order = defaultdict(list)
    for line in latest.values():
        by_order[line["basket_id"]].append(line)
    return by_order


def lines_of(refund: _Row, lines: list[_Row]) -> Iterator[_Row]:
    """A refund of less than the order's worth takes the same share of each line."""
    # A shop's server may send a refund under no user, or another than the browser's.
    lines = [line for line in lines if line["user_id"] == refund["user_id"]] or lines
    worth = sum(line["revenue"] or 0 for line in lines)
    amount = abs(refund["revenue"] or 0)
    share = amount / worth if 0 < amount < worth - CENT else 1
    for line in lines:
        yield line | {
            **{name: refund[name] for name in ("type", "timestamp", "event_id")},
            "weight": share * (line["weight"] or 1),
            "revenue": line["revenue"] and round(-share * line["revenue"], 6),
        }
