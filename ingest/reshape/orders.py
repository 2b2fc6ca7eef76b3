"""Completing the lines of an order export: later lines take their order's buyer, time and currency."""

from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.currencies import currencies_within, to_codes
from ingest.cells.dates import DAY, SECOND
from ingest.cells.text import blank, filled, has_blanks, is_empty, matches, nullify
from ingest.columns.layout import Layout
from ingest.columns.matching import has_line_items, merged, named
from ingest.columns.statuses import map_statuses
from ingest.columns.types import FileTypes
from ingest.options import ReadOptions
from ingest.report import counted, listed
from ingest.reshape.fills import drop_text_marks, fill_by_key, fill_down
from ingest.tables.cache import Column
from solver.meanings import Meaning

_SEQUENCE_NUMBERS = ["ordernumber", "ordersequence", "orderseq"]
_FIRST_DAY = 10_957
"""1 January 2000, from which made-up times count."""


def complete_orders(layout: Layout, options: ReadOptions) -> None:
    """Fill in what the rows of a file of interactions leave to other rows."""
    for other in layout.fallbacks.get("item_id", []):
        # A product must not be two items because some of its rows have only its SKU or its name.
        fill_by_key(layout.fields["item_id"], other)
    if layout.fields["item_id"].raw.is_export:
        return
    sells = layout.holds_orders or FileTypes(layout.fields.get("type")).meaning(Meaning.PURCHASE)
    statuses = map_statuses(layout, options) if sells else []
    if layout.order:
        _complete_lines(layout, layout.order, statuses, options)
    _complete_currency(layout)


def _complete_lines(layout: Layout, order: Column, statuses: list[Column], options: ReadOptions) -> None:
    user = layout.fields["user_id"]
    free = layout.overrides.free
    if has_line_items(free):
        drop_text_marks(layout.fields["item_id"])
    if user.plain_name.startswith("customer") and any("billing" in column.plain_name for column in free):
        # Such a shop gives every guest the customer id 0.
        user.rewrite(nullify(filled(cells), ["0", "0.0"]) for cells in user.chunks())
    if not order.within and not layout.fields["item_id"].within:
        _continue_orders(layout, order, statuses)
    if layout.is_open("timestamp"):
        _time_by_sequence(layout, options)
    if "basket_id" in layout.fields and has_blanks(user):
        layout.keeps_guests = options.guests is not False


def _continue_orders(layout: Layout, order: Column, statuses: list[Column]) -> None:
    times = [column for column in (layout.fields.get("timestamp"), layout.clock, layout.roles.get("zone")) if column]
    shared = [column for column in (*layout.id_columns("user_id"), *times) if column is not order]
    if has_blanks(order):
        # A row with no order, buyer or time of its own is a further line of the order above.
        fill_down(order, blank(order, *shared))
    if lines := max([fill_by_key(column, order) for column in shared], default=0):
        layout.warnings.append(f"{counted(lines, 'later line')} took the buyer or the time of the same {order.name}.")
    for column in statuses:
        fill_by_key(column, order)


def _complete_currency(layout: Layout) -> None:
    """Find the currency of the money, in a column of its own or beside the amounts, and give it to every line."""
    money = layout.fields.get("revenue") or layout.price
    if money and layout.is_open("currency"):
        own = [column for column in layout.find_all("currency") if not is_empty(column)]
        if found := merged(own) if own else currencies_within(money):
            layout.fields["currency"] = found
    if not (currency := layout.fields.get("currency")):
        return
    rows = Counter[str]()
    for cells in currency.chunks():
        codes, counts = to_codes(cells).drop_null().value_counts().flatten()
        rows.update(dict(zip(codes.to_pylist(), counts.to_pylist(), strict=True)))
    if len(rows) == 1 and layout.order:
        [only] = rows
        layout.fields["currency"] = currency.map(lambda cells: filled(cells).fill_null(only)).stored()
    elif len(rows) > 1:
        if layout.order:
            fill_by_key(currency, layout.order)
        layout.main_currency = max(sorted(rows), key=rows.__getitem__)
        layout.warnings.append(
            f"The money is in {listed(sorted(rows))}. Nothing is converted, and reports sum each currency apart."
            + (f" Items take their prices from the lines in {layout.main_currency}." if layout.price else "")
        )


def _time_by_sequence(layout: Layout, options: ReadOptions) -> None:
    """Give times to orders that are only numbered for each buyer, since a repeat with no time replaces the first."""
    found = named(layout.unmapped(), _SEQUENCE_NUMBERS)
    if not found or is_empty(numbers := found[0]):
        return
    if not numbers.map(lambda cells: matches(filled(cells), r"\d{1,3}")).all():
        return
    days = numbers.map(lambda cells: pc.add(filled(cells).cast(pa.int64()), _FIRST_DAY))
    layout.fields["timestamp"] = days.map(lambda day: pc.multiply(day, DAY // SECOND)).stored()
    layout.warnings.append(
        f"There are no dates, so the orders got made-up ones: {numbers.name} days after 1 January 2000. That keeps "
        f"their sequence and repeat purchases. {options.syntax('column', 'timestamp=')} leaves them without."
    )
