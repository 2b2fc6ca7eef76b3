"""Detecting what kind of record a file holds. Its contents decide, and its name only breaks a tie."""

import re
from collections.abc import Sequence

from ingest import names
from ingest.columns.matching import (
    has_line_items,
    has_repeats,
    id_candidates,
    is_among,
    named,
    named_anywhere,
    plain_name,
)
from ingest.columns.overrides import Overrides
from ingest.options import ReadOptions
from ingest.report import FileError, listed
from ingest.tables.cache import Column, TextTable
from store.domain.kinds import Kind

_EDGES = (Kind.USER_EDGES, Kind.ITEM_EDGES)
_MEASURES = [*names.FIELD_NAMES["timestamp"], *names.FIELD_NAMES["rating"], *names.QUANTITIES]
_EVENT_FIELDS = [*_MEASURES, *names.FIELD_NAMES["type"], *names.FIELD_NAMES["weight"]]
_VARIANT_MARKS = [*names.HANDLES, *names.STORE_VIEWS, "variantsku", "variantid", "option1name", "option1value"]
_PLAIN_TIMES = {"timestamp", "date", "time", "datetime"}
_ENOUGH_ROWS = 10


def find_kind(table: TextTable, overrides: Overrides, options: ReadOptions) -> Kind:
    """Return the kind, or raise a question. A file that may hold events is never taken for a catalogue."""
    # Among several files, a user for every row must not turn the catalogue into interactions.
    given = overrides.fields | ({} if options.among_several else overrides.constants)
    free = overrides.free
    hinted = names.kind_in_file_name(table.file_name)
    stem = plain_name(table.file_name.partition(".")[0])
    outright = next((kind for kind in Kind if plain_name(kind) == stem), None)
    user, item = (
        given.get(field) or next(iter(id_candidates(field, free, names.RELIABLE_TIERS)), None)
        for field in ("user_id", "item_id")
    )
    if user and item:
        return _kind_with_both_ids(user, item, free, outright)
    ends = names.edge_endpoints([column.name for column in free])
    if outright in _EDGES:
        return outright
    if ends and ends.kind:
        return ends.kind
    if "source" in given or (ends and not user and not item):
        if hinted in _EDGES:
            return hinted
        either = " or ".join(options.syntax("kind", kind) for kind in _EDGES)
        raise FileError(f"the columns are those of edges, which may join users or items. Give {either}.", "kind")
    if only := user or item:
        entities = Kind.USERS if user else Kind.ITEMS
        is_set = only in overrides.constants.values()
        others = [column for column in free if column is not only]
        return Kind.INTERACTIONS if is_set or _holds_events(only, entities, others, hinted) else entities
    return _kind_without_ids(table, free, hinted, options)


def _kind_with_both_ids(user: Column, item: Column, free: Sequence[Column], outright: Kind | None) -> Kind:
    """An item may have an owner, but only a file that is named outright as items, and could be, is taken so."""
    if outright not in (Kind.USERS, Kind.ITEMS) or named(free, names.ORDER_IDS) or has_line_items(free):
        return Kind.INTERACTIONS
    describes = any(column not in (user, item) and not is_among(column, _EVENT_FIELDS) for column in free)
    return (
        outright if describes and not has_repeats(user if outright is Kind.USERS else item, 0.2) else Kind.INTERACTIONS
    )


def _holds_events(ids: Column, entities: Kind, others: Sequence[Column], hinted: Kind | None) -> bool:
    """Whether a file with one known id column holds interactions, whose other id is missing or has a vague name."""
    if named(others, names.ORDER_IDS, nested=True) or has_line_items([ids, *others]):
        return True
    plain = {column.plain_name for column in others}
    repeats = has_repeats(ids)
    is_item = entities is Kind.ITEMS
    titled = is_item and bool(plain & {*names.FIELD_NAMES["title"]})
    measured = bool(named(others, _MEASURES, nested=True))
    typed = bool(named(others, names.EVENT_COLUMNS, nested=True))
    dated = bool(plain & {*names.EVENT_TIMES}) and (repeats or not titled)
    if is_item:
        # A business in a catalogue has an e-mail address too, and a name.
        other_id = bool(id_candidates("user_id", others)) and (repeats or not plain & {"name", "title"})
    else:
        about_items = any(re.match("item|product|article|sku", name) for name in plain)
        other_id = bool(named_anywhere(others, names.PRODUCT_NAMES)) or (about_items and bool(plain & _PLAIN_TIMES))
    if is_item and _lists_variants(others) and not typed and not dated:
        return False
    if hinted is entities:
        return (repeats and typed) or (measured and not titled and (repeats or other_id))
    if typed or dated or other_id or plain & {*names.OWN_RATINGS} or (repeats and measured):
        return True
    if hinted is Kind.INTERACTIONS and (repeats or measured or not titled):
        return True
    bare_ratings = "rating" in plain and (len(plain) <= 3 or "timestamp" in plain) and not titled
    bare_times = bool(plain & _PLAIN_TIMES) and plain <= {*_PLAIN_TIMES, *names.QUANTITIES}
    return bare_ratings or bare_times or (len(ids.head(_ENOUGH_ROWS)) == _ENOUGH_ROWS and has_repeats(ids, 0.2))


def _lists_variants(columns: Sequence[Column]) -> bool:
    """Whether the columns are those of a catalogue that has several rows to a product."""
    marked = bool(named(columns, _VARIANT_MARKS))
    titled = bool(named(columns, names.FIELD_NAMES["title"]))
    own_skus = any(not has_repeats(column) for column in named(columns, names.SKUS))
    return titled and (marked or own_skus) and not named(columns, names.EMAILS)


def _kind_without_ids(table: TextTable, free: Sequence[Column], hinted: Kind | None, options: ReadOptions) -> Kind:
    plain = {column.plain_name for column in free}
    has_events = bool(plain & {*names.EVENT_COLUMNS, *names.EVENT_TIMES, "events"}) or has_line_items(free)
    vague_user = id_candidates("user_id", free)
    if table.raw.has_header and vague_user and (has_events or named_anywhere(free, names.PRODUCT_NAMES)):
        return Kind.INTERACTIONS
    if plain & {*names.HANDLES} and "title" in plain:
        return Kind.ITEMS
    if hinted:
        return hinted
    describes_goods = plain & {"description", "product"} or ("name" in plain and plain & {*names.ROLES["item_price"]})
    if "id" in plain and describes_goods and not has_events and not vague_user:
        return Kind.ITEMS
    if {"id", "title"} <= plain and not plain & {*names.ORDER_IDS}:
        return Kind.ITEMS
    give = f"so the kind of record cannot be told. Give {options.syntax('kind', 'KIND')}, one of {listed(Kind)}"
    if not table.raw.has_header:
        raise FileError(f"no header, {give}.", "kind")
    among = listed(column.name for column in free)
    naming = options.syntax("column", "user_id=NAME")
    message = f"no user or item column among {among}, {give}, and name the columns as in {naming}."
    if id_candidates("item_id", free) and named(free, _MEASURES):
        message += f" If the rows are one person's history, give {options.syntax('set', 'user_id=NAME')}."
    raise FileError(message, "kind")
