"""Reading the columns of a catalogue that say whether an item can be had: its status, and its stock."""

from collections.abc import Iterator
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.numbers import to_numbers
from ingest.cells.text import MISSING_VALUES, NO_TEXT, clean, filled, matches, words_of
from ingest.columns.charges import is_surely_charge
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import has_repeats, is_among, named
from ingest.options import DecimalMark, ReadOptions
from ingest.report import listed
from ingest.tables.cache import Column, Formula
from ingest.tables.keyed_values import KeyedValues

_YES = "true|t|yes|y|ja|oui|s[ií]|wahr|vrai"
_NO = "false|f|no|n|nein|non|falsch|faux"
_ON_SALE = (
    f"{_YES}|active|enabled|publish(?:ed)?|public|live|online|visible|both|catalog|search|catalogsearch|available|"
    r"(?:https?schemaorg)?(?:instock.*|preorder|(?:on)?backorder|limitedavailability)|availablefororder|lowstock|unlimited"
)
_OFF_SALE = (
    f"{_NO}|draft|archived?|disabled|inactive|unlisted|unpublished|private|pending|future|staging|trash|deleted|"
    "hidden|none|nowhere|notvisible(?:individually)?|offline|expired|retired|sold|(?:currently)?unavailable|notavailable|"
    "(?:https?schemaorg)?(?:outofstock|soldout|discontinued)|notinstock|ausverkauft|[eé]puis[eé]|agotado"
)
_FLAG = r"(?:-1|[012])(?:\.0)?"
"""Beside 1, shops have -1, 0 and 2 for drafts and the like."""
_UNTRACKED = f"{_NO}|0|none|nottracked"
_ORDERED_AHEAD = f"{_YES}|1|continue|notify|allow.*"
_VAGUE_STOCK = ["quantity", "qty"]
_ENOUGH_ROWS = 5


def map_availability(layout: Layout, options: ReadOptions) -> None:
    """An item is available if no column says otherwise. The columns stay features as well.

    What a column says of a row is true, false, or null where it says nothing.
    """
    if (given := layout.fields.get("available")) and not given.raw.is_export:
        said = given.map(lambda cells: pc.coalesce(_stock_of(cells).cast(pa.string()), cells))
        layout.fields["available"] = said.stored()
    signs = [*_statuses(layout), *_stock(layout), *_charges(layout)] if layout.is_open("available") else []
    if not signs:
        return
    available = layout.fields["available"] = signs[0].map(_all, *signs[1:]).stored(*(sign.column for sign in signs[1:]))
    causes = listed(dict.fromkeys(sign.column.name for sign in signs if not sign.all()))
    note = (
        f"the item is not for sale, going by {causes}. It is not listed until an import says otherwise. "
        f"{options.syntax('column', 'available=')} leaves that unread."
    )
    layout.notes.append(RowRule(available.map(lambda cells: pc.equal(cells, "false")), note))


def _all(*said: pa.Array) -> pa.Array:
    return pc.if_else(pc.coalesce(*said).is_valid(), reduce(pc.and_, (each.fill_null(True) for each in said)), None)


def _statuses(layout: Layout) -> Iterator[Formula]:
    """A column may be about something else, as a book's `published` and a film's `status` are."""
    for column in layout.find_all("listed"):
        # A status of 0 is as often the normal one.
        if "status" not in column.plain_name and holds_flags(column):
            yield _with_parents(column.map(flags_of), layout)
        elif column.map(_words_say).map(pc.is_valid).any():
            yield _with_parents(column.map(_status_says), layout)
    for column in filter(holds_flags, layout.find_all("withdrawn")):
        yield column.map(flags_of).map(pc.invert)


def _status_says(cells: pa.Array) -> pa.Array:
    return pc.if_else(clean(cells, MISSING_VALUES).is_valid(), _words_say(cells).fill_null(True), None)


def _with_parents(sign: Formula, layout: Layout) -> Formula:
    """A variant is off sale with its product, whatever its own row says. It needs no page of its own to be sold."""
    if not (parents := layout.parent_rows):
        return sign
    off_sale = KeyedValues()
    off_sale.put_all(layout.item_ids(), sign.map(lambda said: pc.if_else(said, NO_TEXT, "")))

    def with_parent(said: pa.Array, cells: pa.Array, parent_ids: pa.Array) -> pa.Array:
        is_on_its_page = pc.and_(parent_ids.is_valid(), pc.equal(words_of(cells), "notvisibleindividually"))
        return pc.if_else(off_sale.get(parent_ids).is_valid(), False, pc.or_(said, is_on_its_page.fill_null(False)))

    return sign.map(with_parent, sign.column, parents)


def _stock(layout: Layout) -> list[Formula]:
    """The best column that says whether an item is in stock, or how many are."""
    is_shop = bool(layout.find_all("item_price")) or "stock" in layout.system.columns
    for column in layout.find_all("stock"):
        sign = column.map(_stock_of)
        if not sign.map(pc.is_valid).any() or (is_among(column, _VAGUE_STOCK) and not is_shop):
            continue
        counted = sign if is_among(column, names.STOCK_FLAGS) else _counted_stock(sign, layout)
        return [_of_any_variant(counted, layout)] if counted else []
    return []


def _counted_stock(sign: Formula, layout: Layout) -> Formula | None:
    """A count of none stops no sale where stock is not tracked, or may be ordered ahead."""
    tracked = layout.find_all("tracked")
    is_catalogue = "title" in layout.fields or "parent_id" in layout.fields
    if is_catalogue and sign.column.cache.rows >= _ENOUGH_ROWS and not tracked and not sign.any():
        # A shop with none of anything does not count its stock.
        return None
    for column in tracked[:1]:
        sign = sign.map(pc.or_, column.map(lambda cells: matches(words_of(cells), _UNTRACKED).fill_null(True)))
    for column in layout.find_all("backorders")[:1]:
        sign = sign.map(pc.or_, column.map(lambda cells: matches(words_of(cells), _ORDERED_AHEAD).fill_null(False)))
    return sign


def _of_any_variant(sign: Formula, layout: Layout) -> Formula:
    """Where an item is a product with a row for each variant, it is in stock if one of them is."""
    item = layout.fields["item_id"]
    has_variants = named(layout.overrides.free, [*names.SKUS, "option1value"])
    if not has_variants or is_among(item, names.SKUS) or not has_repeats(item):
        return sign
    in_stock = KeyedValues()
    for cells, said in zip(item.chunks(), sign.chunks(), strict=True):
        in_stock.put(filled(cells), said.cast(pa.string()), ranks=said.cast(pa.int64()))
    return Formula(sign.column, lambda chunk: in_stock.get(filled(item.cells(chunk))).cast(pa.bool_()))


def _charges(layout: Layout) -> list[Formula]:
    """A shop may keep its fees and shipping among its products."""
    title = layout.fields.get("title")
    if not title or not layout.find_all("item_price") or not title.map(is_surely_charge).any():
        return []
    return [title.map(lambda cells: pc.if_else(is_surely_charge(cells), False, None))]


def holds_flags(column: Column) -> bool:
    """Whether a column has some values, and all of them are yes or no."""
    values = [clean(cells.unique(), MISSING_VALUES).drop_null() for cells in column.values()]
    return any(map(len, values)) and not any(flags_of(cells).null_count for cells in values)


def flags_of(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_lower(filled(cells))
    is_yes = matches(cells, rf"{_YES}|1(?:\.0)?")
    return pc.if_else(pc.or_(is_yes, matches(cells, f"{_NO}|{_FLAG}")), is_yes, None)


def _words_say(cells: pa.Array) -> pa.Array:
    words = words_of(cells)
    on_sale = matches(words, _ON_SALE)
    return pc.if_else(pc.or_(on_sale, matches(words, _OFF_SALE)), on_sale, None)


def _stock_of(cells: pa.Array) -> pa.Array:
    """By a word, or by a count, whose sign is the same with either decimal mark."""
    return pc.coalesce(pc.greater(to_numbers(filled(cells), DecimalMark.POINT), 0), _words_say(cells))
