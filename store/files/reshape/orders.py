"""Completing the lines of an order export: later lines take their order's buyer and time, and guests get a user."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from store.files.cells.dates import DAY, SECOND
from store.files.cells.text import count, filled, has_blanks, is_empty, matches, nullify
from store.files.column_cache import Column
from store.files.columns.layout import Layout, RowRule
from store.files.columns.matching import has_line_items, named, plain_name
from store.files.options import ReadOptions
from store.files.report import counted
from store.files.reshape.fills import drop_text_marks, fill_by_key, fill_down

_STATUSES = ["orderstatus", "status", "financialstatus", "paymentstatus"]
_UNPAID = r"(?i:(?:wc-)?(?:cancell?ed|voided|failed|refunded|trash))"
_SEQUENCE_NUMBERS = ["ordernumber", "ordersequence", "orderseq"]
_FIRST_DAY = 10_957 * DAY
"""1 January 2000, from which made-up times count."""


def complete_orders(layout: Layout, options: ReadOptions) -> None:
    """Fill in what the rows of a file of interactions leave to other rows."""
    for other in layout.fallbacks.get("item_id", []):
        # A product must not be two items because some of its rows have only its SKU or its name.
        fill_by_key(layout.fields["item_id"], other)
    order = layout.order
    if order is None:
        return
    user = layout.fields["user_id"]
    free = layout.overrides.free
    if has_line_items(free):
        drop_text_marks(layout.fields["item_id"])
    if plain_name(user.name).startswith("customer") and any("billing" in plain_name(column.name) for column in free):
        # WooCommerce gives every guest the customer id 0.
        user.rewrite(nullify(filled(cells), ["0", "0.0"]) for cells in user.chunks())
    statuses = [*named(free, _STATUSES), *named(free, ["cancelledat", "canceledat"])]
    if not order.within and not layout.fields["item_id"].within:
        _continue_orders(layout, order, statuses)
    layout.unpaid = _unpaid_orders(statuses, options)
    if layout.is_open("timestamp"):
        _time_by_sequence(layout, options)
    if "basket_id" in layout.fields and has_blanks(user):
        layout.keeps_guests = not options.skip_bad_rows if options.guests is None else options.guests


def _continue_orders(layout: Layout, order: Column, statuses: list[Column]) -> None:
    buyers = [layout.fields["user_id"], *layout.fallbacks.get("user_id", [])]
    times = [column for column in (layout.fields.get("timestamp"), layout.clock) if column]
    shared = [column for column in (*buyers, *times) if column is not order]

    def names_no_order(chunk: int) -> pa.Array:
        """A row with no order, buyer or time of its own is a further line of the order above."""
        return pc.coalesce(*(filled(column.cells(chunk)) for column in (order, *shared))).is_null()

    if has_blanks(order):
        fill_down(order, names_no_order)
    if lines := max([fill_by_key(column, order) for column in shared], default=0):
        layout.warnings.append(f"{counted(lines, 'later line')} took the buyer or the time of the same {order.name}.")
    for column in statuses:
        if any(count(_is_unpaid(column, cells)) for cells in column.chunks()):
            fill_by_key(column, order)


def _is_unpaid(status: Column, cells: pa.Array) -> pa.Array:
    if plain_name(status.name) in _STATUSES:
        return matches(filled(cells), _UNPAID).fill_null(False)
    return filled(cells).is_valid()


def _unpaid_orders(statuses: list[Column], options: ReadOptions) -> RowRule | None:
    telling = [column for column in statuses if any(count(_is_unpaid(column, cells)) for cells in column.chunks())]
    if not telling:
        return None

    def rows(chunk: int) -> pa.Array:
        unpaid = _is_unpaid(telling[0], telling[0].cells(chunk))
        for column in telling[1:]:
            unpaid = pc.or_(unpaid, _is_unpaid(column, column.cells(chunk)))
        return unpaid

    ignore = " ".join(options.syntax("ignore", column.name) for column in telling)
    return RowRule(rows, f"the order was cancelled or refunded, so it has no revenue. {ignore} counts its money.")


def _time_by_sequence(layout: Layout, options: ReadOptions) -> None:
    """Give times to orders that are only numbered for each buyer, since a repeat with no time replaces the first."""
    found = named(layout.unmapped(), _SEQUENCE_NUMBERS)
    if not found or is_empty(found[0]):
        return
    numbers = found[0]
    if any(matches(filled(cells), r"\d{1,3}").false_count for cells in numbers.chunks()):
        return

    def seconds() -> Iterator[pa.Array]:
        for cells in numbers.chunks():
            days = pc.multiply(filled(cells).cast(pa.int64()), DAY // SECOND)
            yield pc.add(days, _FIRST_DAY // SECOND).cast(pa.string())

    layout.fields["timestamp"] = numbers.derive(seconds())
    layout.warnings.append(
        f"There are no dates, so the orders got made-up ones: {numbers.name} days after 1 January 2000. That keeps "
        f"their sequence and repeat purchases. {options.syntax('column', 'timestamp=')} leaves them without."
    )
