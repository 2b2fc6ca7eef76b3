"""Mapping what an order export has beside its interactions: baskets, money, and the items' titles and prices."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import filled, has_blanks, is_empty, nullify
from ingest.columns.adjustments import is_per_line, map_adjustments
from ingest.columns.layout import Layout
from ingest.columns.matching import is_among, leaf_name, merged, named
from ingest.columns.overrides import FEATURE_PREFIX
from ingest.columns.types import assume_type
from ingest.options import ReadOptions
from ingest.tables.cache import Column, TextTable

_VAGUE_TITLES = ["product", "item", "title", "description", "artikel", "produkt", "bezeichnung", "produit", "producto"]
_MOST_PARENTS = 1.01


def map_sales(layout: Layout, table: TextTable, options: ReadOptions) -> None:
    """Find the basket, the recommendation id and the money, and where the file has them the items' details."""
    item = layout.fields["item_id"]
    if layout.is_open("basket_id"):
        baskets = [layout.order] if layout.order else named(layout.unmapped(), names.VISIT_IDS, nested=True)
        if baskets:
            layout.fields["basket_id"] = baskets[0] if layout.order else _real_visits(baskets[0])
    lists = named(layout.unmapped(), names.FIELD_NAMES["recommendation_id"], nested=True)
    if layout.is_open("recommendation_id") and lists:
        layout.fields["recommendation_id"] = lists[0]
    # What stands outside the list of products, such as a total, is the whole order's.
    per_line = [column for column in layout.unmapped() if len(column.within) == len(item.within)]
    if layout.is_open("revenue") and (totals := named(per_line, names.LINE_TOTALS, nested=True)):
        layout.fields["revenue"] = totals[0]

    prices = _beside_item(layout, names.UNIT_PRICES)
    sells = layout.order is not None or (layout.quantity is not None and bool(prices))
    is_nested = item.raw.has_header and "." in item.name.strip(".") and bool(item.within or "type" in layout.fields)
    if prices and layout.quantity and layout.system.prices_whole_lines:
        layout.fields |= {"revenue": prices[0]} if layout.is_open("revenue") else {}
        prices = []
    assume_type(layout, table, has_money=bool(prices) or "revenue" in layout.fields)
    if sells or is_nested or layout.quantity or layout.holds_orders or (prices and "type" in layout.fields):
        _map_item_details(layout, prices)
        if "revenue" not in layout.overrides.fields:
            _map_money(layout, per_line, prices, sells=sells or layout.holds_orders)
    if not item.raw.is_export and layout.is_open("parent_id") and (parents := _parents(layout)):
        layout.item_details = {"parent_id": parents} | layout.item_details
    if joined := [column for column in layout.unmapped() if column.joined_on is item]:
        titles = named(joined, names.FIELD_NAMES["title"])[:1] if "title" not in layout.item_details else []
        details = {"title" if column in titles else FEATURE_PREFIX + column.name: column for column in joined}
        layout.item_details = details | layout.item_details
    title = layout.item_details.get("title")
    may_be_named = "item_id" not in layout.overrides.fields or is_among(item, names.SKUS)
    if layout.order and title and title is not item and may_be_named and has_blanks(item):
        # Many shops give only some of their products a SKU.
        layout.fallbacks.setdefault("item_id", []).append(title)
    if not item.raw.is_export:
        map_adjustments(layout, options)


def _real_visits(visits: Column) -> Column:
    """Trackers write -1 for an event that belongs to no visit."""
    if not visits.map(lambda cells: pc.starts_with(cells, "-1")).any():
        return visits
    return visits.map(lambda cells: nullify(cells, ["-1", "-1.0"])).stored()


def _beside_item(layout: Layout, known: Sequence[str]) -> list[Column]:
    """The filled columns with one of these names that stand in the same object as the item's id."""
    parents = {_parent(source) for column in layout.id_columns("item_id") for source in column.sources or [column]}
    siblings = [column for column in layout.unmapped() if _parent(column) in parents]
    best: dict[str, Column] = {}
    for name in known:
        for column in siblings:
            if _parent(column) not in best and is_among(column, [name]) and not is_empty(column):
                best[_parent(column)] = column
    return sorted(best.values(), key=lambda column: -len(column.within))


def _parent(column: Column) -> str:
    return column.name.rpartition(".")[0] if re.search(r"\w\.[\w$]", column.name) else ""


def _map_item_details(layout: Layout, prices: Sequence[Column]) -> None:
    item = layout.fields["item_id"]
    # In a flat file, a plain `name` may be the buyer's.
    vague = ["name", "title"] if _parent(item) else _VAGUE_TITLES
    titles = [column for column in _beside_item(layout, [*names.PRODUCT_NAMES, *vague]) if not _holds_numbers(column)]
    if not titles and is_among(item, [*names.PRODUCT_NAMES, "product", "item"]) and not _holds_numbers(item):
        titles = [item]
    details = {"title": titles, FEATURE_PREFIX + "price": prices}
    for known in names.ITEM_FEATURES:
        if found := [column for column in _beside_item(layout, [known]) if leaf_name(column) == known]:
            details[FEATURE_PREFIX + found[0].name.rpartition(".")[2]] = found
    for name, columns in details.items():
        if columns and name not in layout.overrides.fields:
            layout.item_details[name] = merged(columns)


def _holds_numbers(column: Column) -> bool:
    return all(value.isdecimal() for value in column.head(20))


def _parents(layout: Layout) -> Column | None:
    """The column that names the product of each line's variant. A `parent_id` may as well be an order's or a post's."""
    item = layout.fields["item_id"]
    known = [*names.ITEM_GROUPS, "parentsku", "parentproductid", "parentid"]
    known += ["productid"] if is_among(item, names.CHILD_ITEMS) else []
    for column in _beside_item(layout, known)[:1]:
        parents = column.map(lambda cells: nullify(filled(cells), ["0"]))
        pairs = pa.table({"item": filled(item.cells(0)), "parent": parents.cells(0)}).drop_null()
        has_one_each = len(pairs.group_by(["item", "parent"]).aggregate([])) <= _MOST_PARENTS * len(
            pairs["item"].unique()
        )
        if len(pairs) and (column.plain_name != "parentid" or (has_one_each and not layout.system.marks)):
            return parents.stored()
    return None


def _map_money(layout: Layout, per_line: Sequence[Column], prices: Sequence[Column], *, sells: bool) -> None:
    if prices and (sells or "type" in layout.fields):
        layout.price = layout.item_details.get(FEATURE_PREFIX + "price") or merged(prices)
    elif sells and layout.is_open("revenue"):
        totals = [column for column in named(per_line, names.TOTALS, nested=True) if not is_empty(column)]
        if totals and (totals[0].within or (layout.order and is_per_line(totals[0], layout.order))):
            layout.fields["revenue"] = totals[0]
