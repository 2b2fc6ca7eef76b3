"""Reading the columns of a catalogue that say whether an item can be had: its status, and its stock."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.numbers import to_numbers
from ingest.cells.text import MISSING_VALUES, NO_TEXT, clean, clean_ids, count, filled, matches, words_of
from ingest.columns.charges import is_surely_charge
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import has_repeats, is_among, named, plain_name
from ingest.options import DecimalMark, ReadOptions
from ingest.report import listed
from ingest.tables.cache import Column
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
_VAGUE_STOCK = ["quantity", "qty"]
_ENOUGH_ROWS = 5


class _Sign(NamedTuple):
    """What one column says of each row of a chunk: true, false, or null where it says nothing."""

    column: Column
    read: Callable[[int], pa.Array]


def map_availability(layout: Layout, options: ReadOptions) -> None:
    """An item is available if no column says otherwise. The columns stay features as well."""
    if given := layout.fields.get("available"):
        if not given.raw.is_export:
            said = (pc.coalesce(_stock_of(cells).cast(pa.string()), cells) for cells in given.chunks())
            layout.fields["available"] = given.derive(said)
        return
    if not layout.is_open("available"):
        return
    signs = [*_statuses(layout), *_stock(layout), *_charges(layout)]
    if not signs:
        return
    first, *others = dict.fromkeys(sign.column for sign in signs)
    available = first.derive((_all(signs, chunk).cast(pa.string()) for chunk in range(len(first.cache))), others)
    layout.fields["available"] = available
    causes = listed(dict.fromkeys(sign.column.name for sign in signs if any(said.false_count for said in _said(sign))))
    note = (
        f"the item is not for sale, going by {causes}. It is not listed until an import says otherwise. "
        f"{options.syntax('column', 'available=')} leaves that unread."
    )
    layout.notes.append(RowRule(lambda chunk: pc.equal(available.cells(chunk), "false"), note))


def _sign(column: Column, read: Callable[[pa.Array], pa.Array]) -> _Sign:
    return _Sign(column, lambda chunk: read(column.cells(chunk)))


def _all(signs: list[_Sign], chunk: int) -> pa.Array:
    said = [sign.read(chunk) for sign in signs]
    return pc.if_else(pc.coalesce(*said).is_valid(), reduce(pc.and_, (each.fill_null(True) for each in said)), None)


def _said(sign: _Sign) -> Iterator[pa.Array]:
    return map(sign.read, range(len(sign.column.cache)))


def _statuses(layout: Layout) -> Iterator[_Sign]:
    for column in layout.find_all("listed"):
        if sign := _status(column):
            yield _with_parents(sign, layout)
    for column in layout.find_all("withdrawn"):
        if holds_flags(column):
            yield _sign(column, lambda cells: pc.invert(flags_of(cells)))


def _status(column: Column) -> _Sign | None:
    """None for a column that is about something else, as a book's `published` and a film's `status` are."""
    # A status of 0 is as often the normal one.
    is_flag = "status" not in plain_name(column.name) and holds_flags(column)
    if is_flag:
        return _sign(column, flags_of)
    if all(_words_say(cells).null_count == len(cells) for cells in column.chunks()):
        return None

    def read(cells: pa.Array) -> pa.Array:
        return pc.if_else(clean(cells, MISSING_VALUES).is_valid(), _words_say(cells).fill_null(True), None)

    return _sign(column, read)


def _with_parents(sign: _Sign, layout: Layout) -> _Sign:
    """A variant is off sale with its product, whatever its own row says."""
    parents = named(layout.overrides.free, names.PARENTS)
    if not parents:
        return sign
    off_sale = KeyedValues()
    for key in dict.fromkeys([layout.fields["item_id"], *named(layout.overrides.free, [*names.SKUS, "id"])]):
        for cells, said in zip(key.chunks(), _said(sign), strict=True):
            off_sale.put(clean_ids(cells), pc.if_else(said, NO_TEXT, ""))

    def read(chunk: int) -> pa.Array:
        keys = clean_ids(pc.replace_substring_regex(parents[0].cells(chunk), r"^id:", ""))
        return pc.if_else(off_sale.get(keys).is_valid(), False, sign.read(chunk))

    return _Sign(sign.column, read)


def _stock(layout: Layout) -> list[_Sign]:
    """The best column that says whether an item is in stock, or how many are."""
    has_price = bool(layout.find_all("item_price"))
    for column in layout.find_all("stock"):
        is_silent = all(_stock_of(cells).null_count == len(cells) for cells in column.chunks())
        if is_silent or (is_among(column, _VAGUE_STOCK) and not has_price):
            continue
        if is_among(column, names.STOCK_FLAGS):
            return [_of_any_variant(_sign(column, _stock_of), layout)]
        return [_of_any_variant(sign, layout) for sign in _counted_stock(column, layout)]
    return []


def _counted_stock(column: Column, layout: Layout) -> list[_Sign]:
    """A count of none stops no sale where stock is not tracked, or may be ordered ahead."""
    tracked = layout.find_all("tracked")[:1]
    backorders = layout.find_all("backorders")[:1]
    is_whole_catalogue = "title" in layout.fields and column.cache.rows >= _ENOUGH_ROWS
    if is_whole_catalogue and not tracked and not any(count(_stock_of(cells)) for cells in column.chunks()):
        # A shop with none of anything does not count its stock.
        return []

    def read(chunk: int) -> pa.Array:
        said = _stock_of(column.cells(chunk))
        excuses = [
            *(matches(words_of(other.cells(chunk)), f"{_NO}|0|none|nottracked").fill_null(True) for other in tracked),
            *(matches(words_of(other.cells(chunk)), f"{_YES}|1|continue|notify|allow.*") for other in backorders),
        ]
        return reduce(pc.or_, (excuse.fill_null(False) for excuse in excuses), said)

    return [_Sign(column, read)]


def _of_any_variant(sign: _Sign, layout: Layout) -> _Sign:
    """Where an item is a product with a row for each variant, it is in stock if one of them is."""
    item = layout.fields["item_id"]
    if not named(layout.overrides.free, [*names.SKUS, "option1value"]) or is_among(item, names.SKUS):
        return sign
    if not has_repeats(item):
        return sign
    in_stock = KeyedValues()
    for cells, said in zip(item.chunks(), _said(sign), strict=True):
        in_stock.put(filled(cells), said.cast(pa.string()), ranks=said.cast(pa.int64()))
    return _Sign(sign.column, lambda chunk: in_stock.get(filled(item.cells(chunk))).cast(pa.bool_()))


def _charges(layout: Layout) -> list[_Sign]:
    """A shop may keep its fees and shipping among its products."""
    title = layout.fields.get("title")
    if not title or not layout.find_all("item_price"):
        return []
    sign = _sign(title, lambda cells: pc.if_else(is_surely_charge(cells), False, None))
    return [sign] if any(said.false_count for said in _said(sign)) else []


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
