"""Converting the chunks of a table, whose layout is known, into batches of records."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.features import join_features, parse_feature
from ingest.cells.text import NO_TEXT, clean, filled, reject_cells
from ingest.cells.zones import to_utc
from ingest.columns.layout import Layout
from ingest.options import ReadOptions
from ingest.records.lines import LineReader, rows_of
from ingest.records.parsers import PRICE_MEMBER, ParserFactory
from ingest.records.usual_prices import last_lines, usual_price
from ingest.report import RowTracker, as_mask
from ingest.tables.cache import TextTable
from ingest.tables.keyed_values import KeyedValues
from store.domain import limits
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind

GUEST_PREFIX = "guest:"

_OPTIONAL = ("basket_id", "revenue", "recommendation_id", "event_id", "currency", "query")
_PRICE = "features.price"
_LAST_LINES = "last lines of chunk "
_ITEMS_PER_BATCH = 10_000


class Converter:
    """Parses a table's chunks into batches. One instance makes one pass over the file at a time."""

    def __init__(self, table: TextTable, layout: Layout, options: ReadOptions) -> None:
        factory = ParserFactory(layout, table.columns, options)
        self._table = table
        self._layout = layout
        self._schema = SCHEMAS[layout.kind]
        self.parsers = {
            field: factory.optional(field, column) if field in _OPTIONAL else factory.required(field, column)
            for field, column in layout.fields.items()
        }
        self.detail_parsers = {field: factory.optional(field, column) for field, column in layout.item_details.items()}
        self._fallbacks = {
            field: {column: factory.required(field, column) for column in columns}
            for field, columns in layout.fallbacks.items()
        }
        has_amounts = layout.price or "revenue" in layout.fields or layout.has_lines()
        self._lines = LineReader(layout, factory) if has_amounts and not table.raw.is_export else None
        self.money_parsers = self._lines.parsers if self._lines else {}
        self.restart()

    def restart(self) -> None:
        """Begin a pass over the file."""
        self.tracker = RowTracker()
        self.guests = KeyedValues()
        self.item_details = KeyedValues()
        self.order_refunds: list[pa.RecordBatch] = []
        """The refunds that name an order and no item. Their `revenue` is the amount, if they give one."""

    def convert(self, chunk: int) -> pa.RecordBatch:
        """The good records of one chunk.

        The lines of orders come with their charges, and with the further columns that `settle` needs. Interactions
        may also have `EARLIER_KEYS`.
        """
        layout = self._layout
        tracker = self.tracker
        self._begin(chunk)
        # Neither of these is a record itself, but they bear on others.
        charges = tracker.kept & rows_of(layout.charges, chunk, tracker)
        order_refunds = tracker.kept & rows_of(layout.order_refunds, chunk, tracker)
        if layout.charges:
            tracker.pass_over(charges, layout.charges.message)
        if layout.order_refunds:
            tracker.note(order_refunds, layout.order_refunds.message)
        for rule in layout.passed_over:
            tracker.pass_over(rows_of(rule, chunk, tracker) & ~order_refunds, rule.message)

        cells = {field: column.cells(chunk) for field, column in layout.fields.items()}
        if layout.clock:
            dates = clean(cells["timestamp"], [""])
            cells["timestamp"] = pc.binary_join_element_wise(dates, layout.clock.cells(chunk).fill_null(""), " ")
        values: dict[str, pa.Array] = {}
        features = []
        # The basket comes first, since it names the user of a guest order.
        order = ["basket_id", *self._schema.names]
        for field in sorted(cells, key=lambda field: order.index(field.partition(".")[0])):
            if field.startswith("features"):
                features.append(parse_feature(self.parsers[field], cells.pop(field), tracker))
                continue
            values[field] = self.parsers[field].parse(cells[field], tracker)
            if field in names.ID_FIELDS:
                values[field] = self._complete_ids(field, values, chunk, order_refunds)

        further: dict[str, pa.Array] = {}
        if "source" in values:
            self._check_edges(values, cells)
        elif layout.kind is Kind.INTERACTIONS:
            further = self._complete_interactions(values, cells, chunk)
        elif {"available_from", "available_until"} <= values.keys() and not self._table.raw.is_export:
            ends = layout.fields["available_until"]
            too_early = pc.less_equal(values["available_until"], values["available_from"])
            reject_cells(tracker, too_early, ends, cells["available_until"], "is not later than the start")
        for rule in layout.notes:
            tracker.note(rule.rows.cells(chunk), rule.message)
        rows = len(tracker.kept)
        values["features"] = join_features(features, rows)
        arrays = {field.name: values.get(field.name, pa.nulls(rows, field.type)) for field in self._schema}
        batch = pa.record_batch(arrays | further)
        if (refunds := tracker.kept & order_refunds).any():
            amounts = further.get("order_total", batch["revenue"])
            self.order_refunds.append(pa.record_batch(arrays | {"revenue": amounts}).filter(refunds))
        taken = (tracker.kept & ~refunds) | charges
        return batch if taken.all() else batch.filter(taken)

    def item_batches(self) -> Iterator[pa.RecordBatch]:
        """The items that a file of interactions describes, each as it was last seen, once the pass is complete."""
        for run in self.item_details.groups(_ITEMS_PER_BATCH):
            records = [_described(group.key, group.values) for group in run]
            yield pa.RecordBatch.from_pylist(records, SCHEMAS[Kind.ITEMS])

    def _begin(self, chunk: int) -> None:
        cache = self._table.cache
        row_sizes = self._table.row_sizes
        sizes = row_sizes.cells(chunk).fill_null("1").cast(pa.int64()).to_numpy() if row_sizes else None
        faults = cache.faults(chunk)
        self.tracker.begin(cache.lines(chunk), cache.part(chunk), sizes)
        self.tracker.reject(faults.is_valid(), "the row is malformed", lambda row: faults[row].as_py())

    def _complete_ids(self, field: str, values: dict[str, pa.Array], chunk: int, order_refunds: np.ndarray) -> pa.Array:
        """Take missing ids from the fallbacks or from a guest's order, and reject the rows that still have none."""
        tracker = self.tracker
        ids = values[field]
        own = self._layout.fields[field]
        noun = field.removesuffix("_id")
        for column, parser in self._fallbacks.get(field, {}).items():
            if ids.null_count:
                found = parser.parse(pc.if_else(ids.is_null(), column.cells(chunk), NO_TEXT), tracker)
                tracker.note(found.is_valid(), f"{own.name} is empty, so the {noun} was taken from {column.name}.")
                ids = pc.coalesce(ids, found)
        if field == "user_id" and self._layout.keeps_guests and ids.null_count:
            guests = pc.binary_join_element_wise(GUEST_PREFIX, values["basket_id"], "")
            is_guest = pc.and_(ids.is_null(), pc.less_equal(pc.utf8_length(guests), limits.MAX_ID_LENGTH))
            if own.joined_on and self._table.join_matches:
                # An order that the second file lacks is not a guest's.
                is_guest = pc.and_(is_guest, pc.equal(self._table.join_matches.cells(chunk), "true"))
            values["guest"] = pc.if_else(is_guest, guests, NO_TEXT)
            ids = pc.coalesce(ids, values["guest"])
        missing = as_mask(ids.is_null()) & ~order_refunds
        if field == "user_id" and (excused := self._layout.without_user):
            tracker.pass_over(missing & as_mask(excused.rows.cells(chunk)), excused.message)
        tracker.reject(missing, f"no {noun} in {own.name}")
        return ids

    def _check_edges(self, values: dict[str, pa.Array], cells: dict[str, pa.Array]) -> None:
        fields = self._layout.fields
        loops = pc.equal(values["source"], values["target"])
        reject_cells(self.tracker, loops, fields["source"], values["source"], "is joined to itself")
        if "weight" in values:
            too_low = pc.less_equal(values["weight"], 0)
            reject_cells(self.tracker, too_low, fields["weight"], cells["weight"], "is not above 0")

    def _complete_interactions(
        self, values: dict[str, pa.Array], cells: dict[str, pa.Array], chunk: int
    ) -> dict[str, pa.Array]:
        """Settle the time, the type and the money, and return the further columns."""
        layout = self._layout
        further = {}
        if zones := layout.roles.get("zone"):
            further["earlier_timestamp"] = written = values["timestamp"]
            values["timestamp"] = to_utc(written, cells["timestamp"], zones.cells(chunk), zones, self.tracker)
        if layout.earlier_type:
            further["earlier_type"] = filled(layout.earlier_type.cells(chunk))
        if self._lines:
            further |= self._lines.read(values, chunk, self.tracker)
        self._describe_items(values, further.get("is_refund"), chunk)
        if self._lines and "currency" in values:
            values["currency"] = pc.if_else(values["revenue"].is_valid(), values["currency"], NO_TEXT)
        if "guest" in values:
            self.guests.put(pc.if_else(self.tracker.kept, values["guest"], NO_TEXT), values["guest"])
        return further

    def _describe_items(self, values: dict[str, pa.Array], is_refund: pa.Array | None, chunk: int) -> None:
        """Keep each item's latest details. Those on a refund's line, which may be a remark, count least."""
        layout = self._layout
        if not layout.item_details:
            return
        details = {}
        for field, parser in self.detail_parsers.items():
            cells = layout.item_details[field].cells(chunk)
            details[field] = parser.parse(pc.if_else(filled(cells).is_valid(), cells, NO_TEXT), self.tracker)
        if layout.main_currency and _PRICE in details:
            is_foreign = pc.not_equal(values["currency"], layout.main_currency).fill_null(False)
            details[_PRICE] = pc.if_else(is_foreign, NO_TEXT, details[_PRICE])
        ranks = values.get("timestamp", pa.repeat(0, len(self.tracker.kept)))
        ranks = ranks if is_refund is None else pc.if_else(is_refund, None, ranks)
        items = pc.if_else(self.tracker.kept, values["item_id"], NO_TEXT)
        for field, found in details.items():
            self.item_details.put(items, found, field, ranks)
        if _PRICE in details:
            prices = pc.struct_field(pc.extract_regex(details[_PRICE], rf"^{PRICE_MEMBER}(?P<price>[\d.]+)$"), "price")
            self.item_details.put(*last_lines(items, prices, ranks), f"{_LAST_LINES}{chunk:09}")


def _described(item_id: str, details: dict[str, str]) -> dict[str, str | None]:
    if lines := [details.pop(name) for name in list(details) if name.startswith(_LAST_LINES)]:
        details[_PRICE] = PRICE_MEMBER + usual_price(details[_PRICE].removeprefix(PRICE_MEMBER), lines)
    return {
        "item_id": item_id,
        "title": details.pop("title", None),
        "parent_id": details.pop("parent_id", None),
        "features": "{" + "".join(details.values())[1:] + "}",
    }
