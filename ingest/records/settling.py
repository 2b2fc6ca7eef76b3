"""Settling whole orders: sharing their discounts and refunds among their lines, and adding up lines of one item."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.records.lines import CENT, to_array
from ingest.report import RowTracker, as_mask


@dataclass(frozen=True)
class _Groups:
    """Rows in groups, such as lines in orders. Each method gives every row the value of its group."""

    numbers: np.ndarray

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers, np.nan_to_num(values))[self.numbers]

    def max(self, values: np.ndarray) -> np.ndarray:
        """NaN where no row has a value."""
        found = np.full(len(values), np.nan)
        np.fmax.at(found, self.numbers, values)
        return found[self.numbers]

    def is_last(self) -> np.ndarray:
        rows = np.arange(len(self.numbers), dtype=float)
        return self.max(rows) == rows

    def split(self, *columns: pa.Array | np.ndarray) -> "_Groups":
        """Part the rows that differ in one of these columns too."""
        numbers = self.numbers
        for column in columns:
            codes = pc.dictionary_encode(pa.array(column), null_encoding="encode")
            if len(codes.dictionary) > 1:
                pairs = numbers.astype(np.int64) * len(codes.dictionary) + codes.indices.to_numpy()
                numbers = pa.array(pairs).dictionary_encode().indices.to_numpy()
        return _Groups(numbers)


class _Lines:
    """The columns of a batch from `LineReader`, as NumPy arrays."""

    def __init__(self, batch: pa.RecordBatch) -> None:
        self._batch = batch

    def __getitem__(self, name: str) -> np.ndarray:
        return self._batch[name].to_numpy(zero_copy_only=False)


def settle(batch: pa.RecordBatch, tracker: RowTracker) -> pa.RecordBatch:
    """Give each sale the quantity that was kept, and the money that was paid for it. `batch` has whole orders."""
    batch = _without_repeats(batch, tracker)
    lines = _Lines(batch)
    is_goods = lines["is_sale"] & ~lines["is_charge"]
    # Rows with no basket are one order if they have one time.
    times = pc.if_else(batch["basket_id"].is_null(), batch["timestamp"], None)
    orders = _by(batch, "user_id", "basket_id", "type", "record").split(times)
    quantities = np.nan_to_num(lines["weight"], nan=1)
    paid = _less_discounts(lines, orders, is_goods)
    money, kept = _less_refunds(lines, orders, paid, quantities)
    money *= _share_paid(lines, orders)
    has_money = ~np.isnan(lines["revenue"]) & (kept > 0) & ~(lines["is_awaited"] & (money == 0))
    batch = _with(
        batch,
        weight=np.where(is_goods & (kept != quantities), kept, lines["weight"]),
        revenue=np.where(is_goods, np.where(has_money, money, np.nan), lines["revenue"]),
    )
    is_item = ~lines["is_charge"]
    return _apart_in_time(_added_up(batch.filter(is_item), _Groups(orders.numbers[is_item]), tracker))


def _without_repeats(batch: pa.RecordBatch, tracker: RowTracker) -> pa.RecordBatch:
    """Drop what a tracker sent twice: rows of one `event_id`, and an order that a reloaded page told of again."""
    lines = _Lines(batch)
    is_repeat = np.zeros(len(batch), bool)
    has_id = as_mask(batch["event_id"].is_valid())
    if lines["record"].any():
        same = _by(batch, "user_id", "basket_id", "item_id", "type")
        times = np.nan_to_num(lines["timestamp"].astype(float))
        is_earliest = times == -same.max(-times)
        records = pa.array(lines["record"]).dictionary_encode().indices.to_numpy().astype(float)
        is_other = records != same.max(np.where(is_earliest, records, np.nan))
        is_repeat = is_other & lines["is_sale"] & as_mask(batch["basket_id"].is_valid())
    elif has_id.any():
        is_repeat = has_id & ~_by(batch, "user_id", "item_id", "type", "event_id").is_last()
    if not is_repeat.any():
        return batch
    tracker.notes["the same event or order is told again. It counts once."] += int(is_repeat.sum())
    return batch.filter(~is_repeat)


def _less_discounts(lines: _Lines, orders: _Groups, is_goods: np.ndarray) -> np.ndarray:
    """Share each order's discount among its goods, by their value. Other rows get 0."""
    money = np.where(lines["is_sale"], np.nan_to_num(lines["revenue"]), 0)
    goods = np.where(is_goods, money.clip(0), 0)
    worth = orders.sum(goods)
    beyond_lines = np.fmax(
        orders.max(lines["order_discount"]), orders.max(lines["total_discount"]) - orders.sum(lines["line_discount"])
    )
    # A discount may be a line of its own, with a negative price.
    discount = np.fmax(beyond_lines - orders.sum(lines["discounted"]), orders.sum((-money).clip(0)))
    # A subtotal may include the charges.
    least = worth - orders.max(lines["order_net"])
    most = least + orders.sum(np.where(lines["is_charge"], money.clip(0), 0))
    # What the subtotal does not show was off shipping, as far as there was any.
    most = np.maximum(most, np.nan_to_num(discount - orders.max(lines["shipping"])))
    discount = np.fmin(np.fmax(discount, least), most)
    return goods * (1 - _ratio(discount, worth))


def _less_refunds(
    lines: _Lines, orders: _Groups, paid: np.ndarray, quantities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the money and the quantity that are left of each line."""
    money = paid * lines["kept"]
    kept = quantities * lines["kept"]
    unit_prices = np.divide(paid, quantities, out=np.zeros(len(paid)), where=quantities > 0)
    line_refunds = np.nan_to_num(lines["line_refund"])
    # A refund includes the tax on what came back.
    with_tax = orders.max(lines["order_total"]) - orders.max(lines["shipping"])
    with_tax -= orders.sum(np.where(lines["is_charge"], lines["revenue"], 0))
    untaxed = np.where(with_tax > 0, _ratio(orders.sum(paid), with_tax), 1)
    explained = orders.sum(paid - money + line_refunds)
    left = orders.sum(money)
    refund = np.fmax(orders.max(lines["order_refund"]) * untaxed - explained, left - orders.max(lines["ceiling"]))
    refund = np.where(refund > CENT, refund, 0)
    # Where a refund is the price of some units of just one line, those came back.
    fits = _whole_units(refund, unit_prices, kept) > 0
    shares = np.where(orders.sum(fits) == 1, fits * refund, money * _ratio(refund, left))
    refunds = line_refunds + shares
    is_all = (refunds > 0) & (refunds > money - CENT)
    units = _whole_units(np.where(orders.sum(fits) == 1, refunds, line_refunds), unit_prices, kept)
    return (money - refunds).clip(0), np.where(is_all, 0, kept - units)


def _whole_units(amounts: np.ndarray, unit_prices: np.ndarray, quantities: np.ndarray) -> np.ndarray:
    """How many units each amount is the price of, or 0 if it is that of no whole number of those there are."""
    units = np.round(np.divide(amounts, unit_prices, out=np.zeros(len(amounts)), where=unit_prices > CENT))
    return np.where((np.abs(units * unit_prices - amounts) < CENT) & (units <= quantities), units, 0)


def _share_paid(lines: _Lines, orders: _Groups) -> np.ndarray:
    """An order that awaits payment has brought nothing, unless it says that less than its total is owed."""
    owed = _ratio(orders.max(lines["owed"]), orders.max(lines["order_total"]))
    return np.where(lines["is_awaited"], np.where(owed > 0, 1 - owed, 0), 1)


def _added_up(batch: pa.RecordBatch, orders: _Groups, tracker: RowTracker) -> pa.RecordBatch:
    """Make one row of an order's lines for one item."""
    lines = _Lines(batch)
    same = orders.split(batch["item_id"], batch["timestamp"], batch["event_id"], lines["is_sale"] | lines["is_refund"])
    is_several = (lines["is_sale"] | lines["is_refund"]) & (same.sum(np.ones(len(batch))) > 1)
    if not is_several.any():
        return batch
    is_further = is_several & ~same.is_last()
    note = "an order has the same item again. The lines are one interaction, with the quantity and revenue of all."
    tracker.notes[note] += int(is_further.sum())
    has_money = same.sum(~np.isnan(lines["revenue"])) > 0
    return _with(
        batch,
        weight=np.where(is_several, same.sum(np.nan_to_num(lines["weight"], nan=1)), lines["weight"]),
        revenue=np.where(is_several & has_money, same.sum(lines["revenue"]), lines["revenue"]),
    ).filter(~is_further)


def _apart_in_time(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Set a user's orders of one item at one time a microsecond apart, since the time is part of an event's key."""
    lines = _Lines(batch)
    has_only_basket = pc.and_not(batch["basket_id"].is_valid(), batch["event_id"].is_valid())
    in_order = (lines["is_sale"] | lines["is_refund"]) & as_mask(has_only_basket)
    same = _by(batch, "user_id", "item_id", "type", "timestamp")
    rows = np.flatnonzero(in_order & (same.sum(in_order) > 1))
    if not len(rows):
        return batch
    baskets = pc.rank(batch["basket_id"].take(rows), tiebreaker="dense").to_numpy()
    rows = rows[np.lexsort((baskets, same.numbers[rows]))]
    steps = np.zeros(len(batch), np.int64)
    steps[rows] = np.arange(len(rows)) - np.searchsorted(same.numbers[rows], same.numbers[rows])
    return batch.set_column(batch.schema.get_field_index("timestamp"), "timestamp", pc.add(batch["timestamp"], steps))


def _by(batch: pa.RecordBatch, *columns: str) -> _Groups:
    return _Groups(np.zeros(len(batch), np.int64)).split(*(batch[name] for name in columns))


def _ratio(parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """Between 0 and 1, and 0 where either is unknown."""
    return np.divide(np.nan_to_num(parts), wholes, out=np.zeros(len(parts)), where=wholes > 0).clip(0, 1)


def _with(batch: pa.RecordBatch, **columns: np.ndarray) -> pa.RecordBatch:
    for name, numbers in columns.items():
        batch = batch.set_column(batch.schema.get_field_index(name), name, to_array(numbers))
    return batch
