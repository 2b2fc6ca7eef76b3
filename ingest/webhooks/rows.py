"""Reading a webhook as the export that would hold the same, so that what each field means is decided once."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from tempfile import TemporaryFile
from typing import NamedTuple

import orjson

from ingest.imports import Record
from ingest.layouts.payloads import Row
from ingest.options import DecimalMark, ReadOptions
from ingest.reader import Table, open_table
from ingest.webhooks.changes import ItemDetails
from ingest.webhooks.item_details import item_values
from solver.meanings import Meaning
from store.domain.batches import CLEARING
from store.domain.errors import InvalidError
from store.domain.event_types import built_in_meaning
from store.domain.kinds import Kind
from store.domain.records import NO_TIMESTAMP, Interaction, from_micros
from store.writing.deliveries import Delivery
from store.writing.events import Event

_JSON = ReadOptions(encoding="utf-8", skip_bad_rows=True, guests=True)
# No spreadsheet has touched these rows, so there is nothing to guess or to mend.
_CSV = replace(_JSON, header=True, separator=",", decimal=DecimalMark.POINT, exact_ids=True)


class Interactions(NamedTuple):
    """What some rows of interactions come to."""

    events: list[Event]
    details: list[ItemDetails]
    order_refunds: list[Record]
    """The refunds that name an order and no item."""
    error: str | None = None
    """What is wrong with the first row that was left out."""


def read_order(rows: Sequence[Row]) -> Interactions:
    """Read the lines of a shop's order: all of them, or none."""
    if not rows:
        return Interactions([], [], [])
    order = _interactions(_open(_as_csv(rows), replace(_CSV, kind=Kind.INTERACTIONS)))
    if order.error:
        raise InvalidError(order.error)
    return order


def read_calls(calls: Sequence[Record]) -> Interactions:
    """Read a tracker's events. A bad one does not cost the others."""
    return _interactions(_open(json.dumps(calls), replace(_JSON, kind=Kind.INTERACTIONS)))


def read_items(rows: Sequence[Row], *columns: str) -> dict[str, Record]:
    """Read a product's rows as whole records, by id: what a row leaves empty is removed from its item."""
    if not rows:
        return {}
    table = _open(_as_csv(rows), replace(_CSV, kind=Kind.ITEMS, columns=columns))
    records = [record for batch in table.batches() for record in batch.to_pylist()]
    if error := _first_error(table):
        raise InvalidError(error)
    empty = dict.fromkeys(heading for row in rows for heading in row)
    return {
        record["item_id"]: {
            "item_id": record["item_id"],
            "title": record["title"],
            "parent_id": record["parent_id"] or CLEARING["parent_id"],
            "available": record["available"] is not False,
            "features": empty | orjson.loads(record["features"] or "{}"),
        }
        for record in records
    }


def _open(text: str, options: ReadOptions) -> Table:
    with TemporaryFile() as file:
        file.write(text.encode())
        file.seek(0)
        return open_table(file, options)


def _as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(heading for row in rows for heading in row)))
    writer.writeheader()
    writer.writerows({heading: _cell(value) for heading, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    match value:
        case datetime():
            return value.isoformat()
        case bool():
            return str(value).lower()
        case float() if value.is_integer():
            return int(value)
    return value


def _interactions(table: Table) -> Interactions:
    records = [record for batch in table.batches() for record in batch.to_pylist()]
    events = Delivery.from_server(map(_as_interaction, records)).events
    # What a refund's line says of its item may be a remark, so it counts least.
    kept = (event for event in events if built_in_meaning(event.type) is not Meaning.REFUND)
    times = {event.item_id: event.time for event in sorted(kept, key=lambda event: event.time)}
    details = [
        ItemDetails(item["item_id"], item_values(item), times.get(item["item_id"], NO_TIMESTAMP))
        for batch in table.converter.item_batches()
        for item in batch.to_pylist()
    ]
    refunds = [refund for batch in table.converter.order_refunds for refund in batch.to_pylist()]
    return Interactions(list(events), details, refunds, _first_error(table))


def _as_interaction(record: Record) -> Interaction:
    time = record["timestamp"]
    return Interaction.model_validate(record | {"timestamp": None if time is None else from_micros(time)})


def _first_error(table: Table) -> str | None:
    return next((f"{error.message}." for error in table.tracker.errors), None)
