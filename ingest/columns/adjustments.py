"""Mapping the columns that stand between a line's price and what was paid: discounts, refunds and charges."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.currencies import split_prices, written_currencies
from ingest.cells.numbers import is_number, to_numbers
from ingest.cells.text import blank, count, filled, has_blanks, is_empty
from ingest.columns.charges import charge_rule
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.columns.types import FileTypes, has_type
from ingest.options import DecimalMark, ReadOptions
from ingest.tables.cache import Column
from solver.meanings import Meaning

LINE_AMOUNTS = ("line_discount", "discount_rate", "line_refund", "kept_quantity")
ORDER_AMOUNTS = ("order_discount", "total_discount", "order_net", "order_refund", "order_total", "shipping", "owed")
_DISCOUNTS = frozenset(["line_discount", "discount_rate", "order_discount", "total_discount", "order_net"])


def map_adjustments(layout: Layout, options: ReadOptions) -> None:
    """Fill `layout.roles` for a file that has purchases, and find the lines that are no products."""
    types = FileTypes(layout.fields.get("type"))
    if not (layout.holds_orders or types.meaning(Meaning.PURCHASE, Meaning.REFUND)):
        return
    if kinds := layout.find_all("line_kind"):
        layout.roles.setdefault("line_kind", kinds[0])
    if layout.holds_orders or "title" in layout.item_details:
        layout.charges = charge_rule(layout)
    for parent in layout.find_all("parent_line")[:1]:
        layout.passed_over.append(RowRule(blank(parent).map(pc.invert), f"a part of the line that {parent.name} names"))
    _map_order_refunds(layout, types)
    # A column that the caller gives as the revenue is taken to be what was paid.
    if "revenue" not in layout.overrides.fields:
        _map_amounts(layout, options)
    if not (layout.order_refunds or layout.roles.keys() & {"order_refund", "order_net", "owed"}):
        _drop(layout, ["order_total", "shipping"])


def is_per_line(amount: Column, order: Column) -> bool:
    """Whether an amount is each line's own. An order's is the same on all its lines, or only on the first."""
    if amount.joined_on:
        return False
    later_lines = 0
    for orders, amounts in zip(map(filled, order.chunks()), map(filled, amount.chunks()), strict=True):
        continues = pc.equal(orders[1:], orders[:-1]).fill_null(True)
        later_lines += count(continues)
        if count(pc.and_(continues, pc.not_equal(amounts[1:], amounts[:-1]))):
            return True
    return not later_lines


def _map_amounts(layout: Layout, options: ReadOptions) -> None:
    roles = layout.roles
    depth = len(layout.fields["item_id"].within)
    for role in (*LINE_AMOUNTS, *ORDER_AMOUNTS):
        for column in _amounts(layout, role):
            # Where the lines are in a list, its fields are a line's and all others the order's.
            if not depth or (len(column.within) == depth) == (role in LINE_AMOUNTS):
                roles.setdefault(role, column)
    for column in _amounts(layout, "refund")[:1]:
        roles.setdefault("order_refund" if _is_of_order(column, layout) else "line_refund", column)
    for column in _amounts(layout, "discount")[:1]:
        of_amounts = "total_discount" if _is_of_order(column, layout) else "line_discount"
        roles.setdefault("discount_rate" if _holds_rates(column) else of_amounts, column)
    total = layout.fields.get("revenue")
    if total and not layout.price and not is_among(total, names.GROSS_TOTALS):
        # With no price to compare it with, a line's total is taken to be after all but a discount on the whole order.
        _drop(layout, _DISCOUNTS if "net" in total.plain_name else _DISCOUNTS - {"order_discount"})
    if rate := roles.get("discount_rate"):
        roles["discount_rate"] = _as_shares(rate)
        ignore = options.syntax("ignore", rate.name)
        layout.warnings.append(f"{rate.name} was read as a share of the price. {ignore} leaves it out.")


def _drop(layout: Layout, roles: Collection[str]) -> None:
    for role in roles:
        layout.roles.pop(role, None)


def _is_of_order(amount: Column, layout: Layout) -> bool:
    if depth := len(layout.fields["item_id"].within):
        return len(amount.within) < depth
    return layout.order is not None and not is_per_line(amount, layout.order)


def _amounts(layout: Layout, role: str) -> list[Column]:
    """The columns for a role that hold numbers and have no other. A `Discount` may hold codes."""
    taken = [layout.fields.get("revenue"), *layout.roles.values()]
    return [column for column in layout.find_all(role) if column not in taken and _holds_numbers(column)]


def _holds_numbers(column: Column) -> bool:
    for cells in column.values():
        if len(values := filled(cells).drop_null().unique()):
            return count(is_number(split_prices(pc.utf8_rtrim(values, "% ")).amounts)) >= len(values) / 2
    return False


def _holds_rates(column: Column) -> bool:
    """Whether a vaguely named discount is a share: `10%`, or never as much as 1 under the name `Discount`."""
    if _has_percent_signs(column):
        return True
    return column.plain_name == "discount" and 0 < _highest(column) < 1 and not written_currencies(column)


def _as_shares(rate: Column) -> Column:
    """Write `10%` as 0.1, and so too 10 in a column that goes beyond 1."""
    whole = 100 if _has_percent_signs(rate) or _highest(rate) > 1 else 1.0
    return rate.map(lambda cells: pc.divide(_rates(cells), whole)).stored()


def _has_percent_signs(column: Column) -> bool:
    return any(count(pc.match_substring(cells, "%")) for cells in column.values())


def _highest(column: Column) -> float:
    return max((pc.max(_rates(cells)).as_py() or 0 for cells in column.values()), default=0)


def _rates(cells: pa.Array) -> pa.Array:
    return to_numbers(pc.utf8_rtrim(filled(cells), "% "), DecimalMark.POINT)


def _map_order_refunds(layout: Layout, types: FileTypes) -> None:
    """Trackers tell of a refund of a whole order by the order's id alone."""
    item = layout.fields["item_id"]
    order = layout.order
    column = types.column
    refunds = types.meaning(Meaning.REFUND)
    if not (order and column and refunds and has_blanks(item)) or is_empty(order):
        return
    names_only_order = blank(*layout.id_columns("item_id")).map(pc.and_not, blank(order))
    rows = names_only_order.map(pc.and_, has_type(column, refunds))
    layout.order_refunds = RowRule(rows, "a refund names no item, so it is set against all the lines of its order.")
