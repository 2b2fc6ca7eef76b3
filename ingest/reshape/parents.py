"""Finding each item's product, under the id that the product's own row is stored by."""

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import clean_ids, filled, is_empty, nullify
from ingest.columns.layout import Layout
from ingest.columns.matching import is_among, named
from ingest.layouts.packed import options_as_json
from ingest.tables.cache import Column, Formula
from ingest.tables.keyed_values import KeyedValues

_BY_ID = "id:"


def parents_named_in(layout: Layout, parent: Column) -> Column | None:
    """Resolve a column that names other rows by their SKU or their id, which may be written `id:12`."""
    free = layout.overrides.free
    item = layout.fields["item_id"]
    ids, skus = (named([item, *free], known)[:1] for known in (["id"], names.SKUS))
    holds_ids = parent.plain_name.endswith("id") or parent.plain_name == "postparent"
    keys = list(dict.fromkeys([*ids, item, *skus] if holds_ids else [*skus, item, *ids]))
    rows = {key: KeyedValues() for key in keys}
    for key, by_key in rows.items():
        by_key.put_all(key.map(clean_ids), layout.item_ids())

    def row_named(cells: pa.Array) -> pa.Array:
        found = [rows[key].get(_bare(cells)) for key in keys]
        by_id = found[keys.index(ids[0])] if ids else pc.coalesce(*found)
        return pc.if_else(pc.starts_with(filled(cells), _BY_ID), by_id, pc.coalesce(*found))

    found = parent.map(row_named).stored()
    if parent.plain_name == "parent" and is_empty(found) and "parent" not in layout.system.names:
        # It may as well be a category, or a company.
        return None
    return found.map(lambda own, cells: pc.coalesce(own, nullify(_bare(cells), ["0"])), parent).stored()


def _bare(cells: pa.Array) -> pa.Array:
    return clean_ids(pc.replace_substring_regex(filled(cells), f"^{_BY_ID}", ""))


def parents_listing(layout: Layout, children: Column) -> Column:
    """Turn round a column in which each product lists its children, as in `sku=A-S,size=S|sku=A-M,size=M`.

    The children get their options as features too.
    """
    listed = KeyedValues()
    for cells, ids in zip(children.chunks(), layout.item_ids().chunks(), strict=True):
        rows = [
            (options.pop("sku").strip(), parent, options_as_json(options))
            for cell, parent in zip(filled(cells).to_pylist(), ids.to_pylist(), strict=True)
            for child in (cell.split("|") if cell else ())
            if "sku" in (options := dict(pair.strip().partition("=")[::2] for pair in child.split(",")))
        ]
        if rows:
            skus, *columns = (pa.array(column, pa.string()) for column in zip(*rows, strict=True))
            listed.put_rows(skus, columns)
    item = layout.fields["item_id"]
    own_skus = (named([item, *layout.overrides.free], names.SKUS) or [item])[0].map(filled)

    def listed_column(index: int) -> Column:
        return Formula(children, lambda chunk: listed.get_rows(own_skus.cells(chunk), 2)[index]).stored()

    if layout.is_open("features"):
        layout.fields["features"] = listed_column(1)
    return listed_column(0)


def group_column(layout: Layout) -> Column | None:
    """The column that the children of one product share, where the product has no row of its own."""
    item = layout.fields["item_id"]
    own = ["productid"] if is_among(item, names.CHILD_ITEMS) else []
    known = layout.system.columns.get("parent_id", "").split() or [*names.ITEM_GROUPS, *own]
    found = [column for column in named(layout.overrides.free, known) if column is not item]
    return next((column for column in found if not is_empty(column)), None)
