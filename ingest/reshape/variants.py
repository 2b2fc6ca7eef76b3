"""Completing the variants in a catalogue: each takes from its product what its own row leaves empty."""

import re
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import NO_TEXT, clean_ids, count, filled, has_blanks, is_empty, nullify
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among, named, plain_name
from ingest.options import ReadOptions
from ingest.report import counted
from ingest.reshape.fills import drop_text_marks, fill_down
from ingest.tables.cache import Column
from ingest.tables.keyed_values import KeyedValues

_HANDLES = ["handle", "urlhandle"]
_OPTION_VALUE = re.compile(r"option\dvalue")
# What is a variant's own even where its cell is empty.
_NOT_INHERITED = re.compile(
    r"^variant|option\dvalue|sku|barcode|gtin|^(ean|upc|isbn|mpn|id)$|compareat|saleprice|specialprice|imageposition|"
    r"stock|inventory|quantity|^qty"
)


def complete_variants(layout: Layout, options: ReadOptions) -> None:
    """Fill in the rows of a file of items that continue another row, by position or by a parent column."""
    free = layout.overrides.free
    if not layout.fields["item_id"].raw.has_header:
        return
    if views := named(free, ["storeviewcode"]):
        _pass_over_store_views(layout, views[0])
    if parents := [column for column in named(free, names.PARENTS) if column is not layout.fields["item_id"]]:
        _inherit_from_parents(layout, parents[0], options)
        item = layout.fields["item_id"]
        if "title" in layout.fields and is_among(item, names.SKUS) and has_blanks(item):
            # An order export knows a product with no SKU by its name.
            layout.fallbacks["item_id"] = [layout.fields["title"]]
    elif (title := layout.fields.get("title")) and (product := _product_column(layout, title)):
        _inherit_by_position(layout, product, title, options)


def _product_column(layout: Layout, title: Column) -> Column | None:
    """The column that the variants of one product share, or that only the first of them fills."""
    item = layout.fields["item_id"]
    free = layout.overrides.free
    if handles := named([item, *free], _HANDLES):
        return handles[0]
    if not is_among(item, [*names.SKUS, "variantid"]) or not has_blanks(title):
        return None
    if products := named(free, ["productid", "id", "product", "itemgroupid", "productcode"]):
        return products[0]
    return title if any(re.match(r"variant|option\d", plain_name(column.name)) for column in free) else None


def _inherit_by_position(layout: Layout, product: Column, title: Column, options: ReadOptions) -> None:
    item = layout.fields["item_id"]
    for column in layout.fields.values():
        if _NOT_INHERITED.search(plain_name(column.name)):
            drop_text_marks(column)
    # Kept apart from the title, which is about to be filled in.
    titled = title.derive(map(filled, title.chunks()))
    keys = product.derive(product.chunks())
    fill_down(keys, lambda chunk: titled.cells(chunk).is_null())

    def continues(chunk: int) -> pa.Array:
        return titled.cells(chunk).is_null()

    if item is product:
        fill_down(item, continues)
        layout.passed_over.append(RowRule(continues, f"a further variant or image of the same {item.name}"))
        return
    columns = [column for column in _inheritable(layout) if not _is_filled_in(column, continues)]
    products = KeyedValues()
    for chunk, cells in enumerate(keys.chunks()):
        if columns:
            products.put_rows(
                pc.if_else(continues(chunk), NO_TEXT, filled(cells)), [column.cells(chunk) for column in columns]
            )
    lacks_skus = is_among(product, _HANDLES) and has_blanks(item)
    if lacks_skus:
        _pass_over_images(layout, continues)
    _inherit(layout, columns, products, lambda chunk: pc.if_else(continues(chunk), filled(keys.cells(chunk)), NO_TEXT))
    if lacks_skus:
        layout.fallbacks["item_id"] = [title.derive(_variant_names(layout, product, title))]


def _pass_over_images(layout: Layout, continues: Callable[[int], pa.Array]) -> None:
    """A later row with no SKU, option or price only adds an image. This is settled before the row inherits a price."""
    item = layout.fields["item_id"]
    own = [item, *_option_values(layout), *named(layout.overrides.free, ["variantprice", "price"])]
    anything = item.derive(
        pc.coalesce(*map(filled, cells)) for cells in zip(*(part.chunks() for part in own), strict=True)
    )
    cause = "a further image of a product, with no variant of its own"
    layout.passed_over.append(RowRule(lambda chunk: pc.and_(continues(chunk), anything.cells(chunk).is_null()), cause))


def _variant_names(layout: Layout, handle: Column, title: Column) -> Iterator[pa.Array]:
    """Names such as "Bowl - Red / Large", by which an order export knows a variant that has no SKU."""
    for chunk, titles in enumerate(title.chunks()):
        name = pc.coalesce(filled(titles), filled(handle.cells(chunk)))
        for index, column in enumerate(_option_values(layout)):
            value = nullify(filled(column.cells(chunk)), ["Default Title"])
            name = pc.coalesce(pc.binary_join_element_wise(name, value, " / " if index else " - "), name)
        yield name


def _option_values(layout: Layout) -> list[Column]:
    return [column for column in layout.overrides.free if _OPTION_VALUE.fullmatch(plain_name(column.name))]


def _inherit_from_parents(layout: Layout, parent: Column, options: ReadOptions) -> None:
    """A parent is named by its id or its SKU. WooCommerce writes an id as `id:12`."""
    if is_empty(parent):
        return
    columns = [column for column in _inheritable(layout) if column is not parent and has_blanks(column)]
    if not columns:
        return
    wanted = KeyedValues()

    def parents(chunk: int) -> pa.Array:
        return clean_ids(pc.replace_substring_regex(parent.cells(chunk), r"^id:", ""))

    for chunk in range(len(parent.cache)):
        wanted.put(parents(chunk), parents(chunk))
    products = KeyedValues()
    for key in dict.fromkeys([*named(layout.overrides.free, [*names.SKUS, "id"]), layout.fields["item_id"]]):
        for chunk, cells in enumerate(key.chunks()):
            products.put_rows(wanted.get(clean_ids(cells)), [column.cells(chunk) for column in columns])
    _inherit(layout, columns, products, parents, f" {options.syntax('ignore', parent.name)} leaves them empty.")


def _inheritable(layout: Layout) -> list[Column]:
    columns = (column for name, column in layout.fields.items() if name != "item_id")
    own = (layout.fields["item_id"], *layout.overrides.constants.values())
    return [
        column
        for column in dict.fromkeys(columns)
        if column not in own and not _NOT_INHERITED.search(plain_name(column.name))
    ]


def _is_filled_in(column: Column, rows: Callable[[int], pa.Array]) -> bool:
    """Whether every one of these rows has a value of its own, or the column has none to give."""
    gaps = (pc.and_(rows(chunk), filled(cells).is_null()) for chunk, cells in enumerate(column.chunks()))
    return not any(map(count, gaps)) or is_empty(column)


def _inherit(
    layout: Layout, columns: Sequence[Column], products: KeyedValues, keys: Callable[[int], pa.Array], fix: str = ""
) -> None:
    """Fill the empty cells of `columns` from the rows that `keys` names in `products`."""
    if not columns:
        return
    variants = 0

    def chunks() -> Iterator[list[pa.Array]]:
        nonlocal variants
        for chunk in range(len(cache)):
            known = products.get(keys(chunk)).is_valid()
            variants += count(pc.and_(known, filled(layout.fields["item_id"].cells(chunk)).is_valid()))
            own = [column.cells(chunk) for column in columns]
            inherited = products.get_rows(keys(chunk), len(columns))
            yield [
                pc.if_else(pc.and_(known, filled(cells).is_null()), values, cells)
                for cells, values in zip(own, inherited, strict=True)
            ]

    cache = columns[0].cache
    cache.store_columns([column.index for column in columns], chunks())
    if variants:
        layout.warnings.append(f"The empty cells of {counted(variants, 'variant')} were filled from the product.{fix}")


def _pass_over_store_views(layout: Layout, view: Column) -> None:
    """Magento repeats a product for each store view, with its translations. The row with no view is the product."""
    item = layout.fields["item_id"]
    defaults = KeyedValues()
    for ids, views in zip(item.chunks(), view.chunks(), strict=True):
        defaults.put(filled(ids), pc.if_else(filled(views).is_null(), "", NO_TEXT))

    def translates(chunk: int) -> pa.Array:
        return defaults.get(
            pc.if_else(filled(view.cells(chunk)).is_valid(), filled(item.cells(chunk)), NO_TEXT)
        ).is_valid()

    layout.passed_over.append(RowRule(translates, f"a further row of a product, for one {view.name}"))
