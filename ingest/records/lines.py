"""Reading each row as a sale or a refund, with its own money. What is its whole order's is left to `settling`."""

from zlib import crc32

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import ColumnParser, filled, is_in
from ingest.columns.adjustments import LINE_AMOUNTS, ORDER_AMOUNTS
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.columns.types import REFUND, FileTypes
from ingest.records.parsers import ParserFactory
from ingest.report import RowTracker, as_mask
from ingest.tables.cache import Column
from solver.meanings import Meaning
from store.domain import limits

CENT = 0.011
"""Amounts that are closer than this differ only by rounding."""


class LineReader:
    """Gives the rows of a file that has quantities, money or orders their type, weight and revenue."""

    def __init__(self, layout: Layout, factory: ParserFactory) -> None:
        self._layout = layout
        self._returned = layout.find_all("returned_quantity")
        amounts = [layout.price, *map(layout.roles.get, ORDER_AMOUNTS + LINE_AMOUNTS), *self._returned]
        self.parsers: dict[Column, ColumnParser] = {
            column: factory.optional("revenue", column) for column in amounts if column
        }
        types = FileTypes(layout.fields.get("type"))
        self._purchases = types.meaning(Meaning.PURCHASE)
        self._refunds = types.meaning(Meaning.REFUND)
        self._undos = types.meaning(Meaning.UNDO)
        if layout.holds_orders:
            self._purchases |= types.unknown() | types.meaning(Meaning.HAVE)

    def read(self, values: dict[str, pa.Array], chunk: int, tracker: RowTracker) -> dict[str, pa.Array]:
        """Complete a chunk's `values`, and return the further columns that `settle` needs."""
        layout = self._layout
        unknown = np.full(len(tracker.kept), np.nan)
        parsed: dict[Column | None, np.ndarray] = {None: unknown}
        for column, parser in self.parsers.items():
            parsed[column] = _numbers(parser.parse(column.cells(chunk), tracker))
        amounts = {role: np.abs(parsed[layout.roles.get(role)]) for role in ORDER_AMOUNTS + LINE_AMOUNTS}
        weights, totals = (_numbers(values[name]) if name in values else unknown for name in ("weight", "revenue"))
        quantities = np.nan_to_num(weights if layout.quantity else unknown, nan=1)
        listed = quantities * parsed[layout.price]
        money, discounted = self._less_line_discounts(totals, listed, amounts)

        kinds = self._classify(values, quantities, np.fmin(totals, listed) < 0, chunk, tracker)
        # A negative `weight` that is no quantity is a dislike.
        is_sale = kinds["is_sale"] = kinds["is_sale"] & ~(weights < 0)
        values["revenue"] = to_array(np.select([kinds["is_refund"], is_sale], [-np.abs(money), money], totals))
        if not layout.has_lines():
            return {}

        is_void = is_sale & rows_of(layout.void, chunk, tracker)
        is_awaited = is_sale & ~is_void & rows_of(layout.awaited, chunk, tracker)
        for rule, found in ((layout.void, is_void), (layout.awaited, is_awaited)):
            tracker.note(found, rule.message if rule else "")
        returned = np.nansum([unknown, *(np.abs(parsed[column]) for column in self._returned)], axis=0)
        kept = np.fmin(amounts["kept_quantity"], quantities - returned).clip(0) * ~is_void
        further = {
            **kinds,
            **{role: amounts[role] for role in ORDER_AMOUNTS},
            "record": self._records(chunk),
            "is_awaited": is_awaited,
            "kept": np.divide(kept, quantities, out=np.ones(len(kept)), where=quantities > 0),
            "discounted": discounted,
            "line_discount": np.nan_to_num(listed - money - discounted),
            "line_refund": unknown if self._returned else amounts["line_refund"],
            "ceiling": unknown,
        }
        if layout.quantity and layout.quantity is layout.roles.get("kept_quantity"):
            # The lines are already less what came back, so the refund only bounds them.
            refunds = np.where(amounts["order_refund"] > 0, amounts["order_refund"], np.nan)
            further |= {"ceiling": amounts["order_total"] - refunds, "order_refund": unknown}
        return {name: pa.array(column) for name, column in further.items()}

    def _classify(
        self,
        values: dict[str, pa.Array],
        quantities: np.ndarray,
        is_credit: np.ndarray,
        chunk: int,
        tracker: RowTracker,
    ) -> dict[str, np.ndarray]:
        """Tell sales, refunds and charges apart. A sale with a negative quantity or price becomes a refund."""
        layout = self._layout
        types = values.get("type", pa.nulls(len(quantities), pa.string()))
        is_untyped = as_mask(types.is_null())
        is_sale = as_mask(is_in(filled(types), self._purchases)) | (is_untyped & layout.holds_orders)
        is_charge = rows_of(layout.charges, chunk, tracker)
        is_return = ((quantities < 0) & (is_sale | is_untyped)) | (is_credit & is_sale & ~is_charge)
        is_refund = is_return | as_mask(is_in(filled(types), self._refunds))
        tracker.note(is_return, "the quantity or the price is negative, so the row is a refund.")
        values["type"] = pc.if_else(is_return, REFUND, types)
        if layout.quantity:
            takes_back = is_refund | as_mask(is_in(filled(types), self._undos))
            tracker.pass_over((quantities < 0) & ~takes_back, f"a negative {layout.quantity.name}, and no purchase")
            values["weight"] = pc.abs(values["weight"])
        return {"is_sale": is_sale & ~is_refund, "is_refund": is_refund, "is_charge": is_charge}

    def _less_line_discounts(
        self, totals: np.ndarray, listed: np.ndarray, amounts: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's money, and by how much its total was already below the price times the quantity."""
        total = self._layout.fields.get("revenue")
        before = np.where(np.isnan(totals), listed, totals)
        discounted = np.nan_to_num(np.abs(listed) - np.abs(totals)).clip(0)
        is_gross = np.isnan(totals) | np.where(
            np.isnan(listed), bool(total and is_among(total, names.GROSS_TOTALS)), np.abs(listed - totals) < CENT
        )
        off = np.nan_to_num(np.fmax(amounts["line_discount"], np.abs(before) * amounts["discount_rate"].clip(0, 1)))
        return before - np.where(is_gross, np.copysign(off, before), 0), discounted

    def _records(self, chunk: int) -> np.ndarray:
        """A number for each of the file's records, where one record lists all the lines of its order. Otherwise 0."""
        item = self._layout.fields["item_id"]
        lines = item.cache.lines(chunk)
        return lines + (crc32(item.cache.part(chunk).encode()) << 31) if item.within else np.zeros_like(lines)


def to_array(numbers: np.ndarray) -> pa.Array:
    """Null for NaN, and for what is too large to store. In floating point, three times 0.1 is not 0.3."""
    return pa.array(np.round(numbers, 6) + 0.0, mask=~(np.abs(numbers) <= limits.MAX_MAGNITUDE))


def _numbers(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def rows_of(rule: RowRule | None, chunk: int, tracker: RowTracker) -> np.ndarray:
    return as_mask(rule.rows.cells(chunk)) if rule else np.zeros_like(tracker.kept)
