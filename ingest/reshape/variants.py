"""Completing the variants in a catalogue: each gets its product, and takes from it what its own row leaves empty."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import NO_TEXT, blank, count, filled, first_filled, has_blanks, is_empty, nullify
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among, named
from ingest.options import ReadOptions
from ingest.report import counted
from ingest.reshape.fills import drop_text_marks, fill_down
from ingest.reshape.parents import group_column, parents_listing, parents_named_in
from ingest.tables.cache import Column, Formula
from ingest.tables.keyed_values import KeyedValues

_OPTION_VALUE = re.compile(r"option\dvalue")
# What is a variant's own even where its cell is empty.
_NOT_INHERITED = re.compile(
    r"^variant|option\dvalue|sku|barcode|gtin|^(ean|upc|isbn|mpn|id)$|compareat|saleprice|specialprice|imageposition|"
    r"stock|inventory|quantity|^qty|configurable"
)


def complete_variants(layout: Layout, options: ReadOptions) -> None:
    """Find the product of each row of a file of items, by position or by a column, and fill the row in from it."""
    item = layout.fields["item_id"]
    if not item.raw.has_header or item.raw.is_export:
        return
    if views := named(layout.overrides.free, names.STORE_VIEWS):
        _pass_over_store_views(layout, views[0])
    given = layout.overrides.fields.get("parent_id")
    columns = [column for column in ([given] if given else []) + layout.overrides.free if column is not item]
    title = layout.fields.get("title")
    parents = None
    if naming := named(columns, names.PARENTS) + named(columns, names.CHILDREN):
        parents = _inherit_from_parents(layout, naming[0], options)
    elif title and (product := _product_column(layout, [item, *columns], title)):
        parents = _inherit_by_position(layout, product, title)
    if "parent_id" in layout.overrides.fields:
        parents = parents if parents and given in parents.sources else None
    elif layout.system.columns.get("parent_id") != "":
        parents = parents or group_column(layout)
    if parents:
        layout.fields["parent_id"] = parents


def _product_column(layout: Layout, free: list[Column], title: Column) -> Column | None:
    """The column that the variants of one product share, or that only the first of them fills."""
    item = layout.fields["item_id"]
    if handles := named(free, names.HANDLES):
        return handles[0]
    if not is_among(item, [*names.SKUS, "variantid"]) or not has_blanks(title):
        return None
    if products := named(free, ["productid", "id", "product", "itemgroupid", "productcode"]):
        return products[0]
    return title if any(re.match(r"variant|option\d", column.plain_name) for column in free) else None


def _inherit_by_position(layout: Layout, product: Column, title: Column) -> Column | None:
    """Return each row's product, unless that is the item."""
    item = layout.fields["item_id"]
    for column in layout.fields.values():
        if _NOT_INHERITED.search(column.plain_name):
            drop_text_marks(column)
    # Kept apart from the title, which is about to be filled in.
    continues = blank(title.map(filled).stored())
    if item is product:
        fill_down(item, continues)
        layout.passed_over.append(RowRule(continues, f"a further variant or image of the same {item.name}"))
        return None
    keys = product.map(filled).stored()
    fill_down(keys, continues)
    lacks_skus = is_among(product, names.HANDLES) and has_blanks(item)
    if lacks_skus:
        # A later row with no SKU, option or price only adds an image. This is settled before it inherits a price.
        own = first_filled([item, *_option_values(layout), *named(layout.overrides.free, ["variantprice", "price"])])
        cause = "a further image of a product, with no variant of its own"
        layout.passed_over.append(RowRule(continues.map(pc.and_, blank(own.stored())), cause))
    with_gaps = (column for column in _inheritable(layout) if continues.map(pc.and_, blank(column)).any())
    columns = [column for column in with_gaps if not is_empty(column)]
    products = keys.map(lambda cells, later: pc.if_else(later, NO_TEXT, cells), continues)
    _inherit(layout, columns, products, keys.map(lambda cells, later: pc.if_else(later, cells, NO_TEXT), continues))
    if lacks_skus:
        layout.fallbacks["item_id"] = [first_filled([title, product]).map(_named, *_option_values(layout)).stored()]
    return keys


def _named(names: pa.Array, *options: pa.Array) -> pa.Array:
    """Names such as "Bowl - Red / Large", by which an order export knows a variant that has no SKU."""
    for index, cells in enumerate(options):
        values = nullify(filled(cells), ["Default Title"])
        names = pc.coalesce(pc.binary_join_element_wise(names, values, " / " if index else " - "), names)
    return names


def _option_values(layout: Layout) -> list[Column]:
    return [column for column in layout.overrides.free if _OPTION_VALUE.fullmatch(column.plain_name)]


def _inherit_from_parents(layout: Layout, naming: Column, options: ReadOptions) -> Column | None:
    """Return each row's parent, where `naming` has that or lists the row's children."""
    item = layout.fields["item_id"]
    if "title" in layout.fields and is_among(item, names.SKUS) and has_blanks(item):
        # An order export knows a product with no SKU by its name.
        layout.fallbacks["item_id"] = [layout.fields["title"]]
    if is_empty(naming):
        return None
    columns = [column for column in _inheritable(layout) if column is not naming and has_blanks(column)]
    find = parents_listing if is_among(naming, names.CHILDREN) else parents_named_in
    if parents := find(layout, naming):
        layout.parent_rows = parents
        wanted = KeyedValues()
        wanted.put_all(parents.map(filled), parents.map(filled))
        fix = f" {options.syntax('ignore', naming.name)} leaves them empty."
        _inherit(layout, columns, layout.item_ids().map(wanted.get), parents.map(filled), fix)
    return parents


def _inheritable(layout: Layout) -> list[Column]:
    columns = (column for name, column in layout.fields.items() if name not in ("item_id", "parent_id"))
    own = (layout.fields["item_id"], *layout.overrides.constants.values())
    return [
        column
        for column in dict.fromkeys(columns)
        if column not in own and not _NOT_INHERITED.search(column.plain_name)
    ]


def _inherit(layout: Layout, columns: list[Column], products: Formula, keys: Formula, fix: str = "") -> None:
    """Fill the empty cells of `columns` from the row that has in `products` what this row has in `keys`."""
    if not columns:
        return
    rows = KeyedValues()
    for chunk, cells in enumerate(products.chunks()):
        rows.put_rows(cells, [column.cells(chunk) for column in columns])
    known = keys.map(rows.get).map(pc.is_valid)
    if variants := sum(map(count, known.map(pc.and_not, blank(layout.fields["item_id"])).chunks())):
        layout.warnings.append(f"The empty cells of {counted(variants, 'variant')} were filled from the product.{fix}")

    def completed(chunk: int) -> list[pa.Array]:
        is_known = known.cells(chunk)
        inherited = rows.get_rows(keys.cells(chunk), len(columns))
        return [
            pc.if_else(pc.and_(is_known, blank(column).cells(chunk)), values, column.cells(chunk))
            for column, values in zip(columns, inherited, strict=True)
        ]

    cache = columns[0].cache
    cache.store_columns([column.index for column in columns], map(completed, range(len(cache))))


def _pass_over_store_views(layout: Layout, view: Column) -> None:
    """A product is repeated for each store view, with its translations. The row with no view is the product."""
    ids = layout.fields["item_id"].map(filled)
    products = KeyedValues()
    products.put_all(ids, blank(view).map(lambda is_product: pc.if_else(is_product, "", NO_TEXT)))
    translations = ids.map(products.get).map(pc.is_valid).map(pc.and_not, blank(view))
    layout.passed_over.append(RowRule(translations, f"a further row of a product, for one {view.name}"))
