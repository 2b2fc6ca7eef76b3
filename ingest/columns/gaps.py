"""Telling the events that rightly have no user or no item from rows in which one is missing."""

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import NO_TEXT, filled, has_blanks, nullify
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.columns.types import FileTypes, has_type
from solver.meanings import Meaning

_MOST_TYPES = 1_000


def _is_stream(layout: Layout) -> bool:
    """Whether a tracker wrote the file: a known one, or one that has both known and anonymous users."""
    users = [layout.fields["user_id"], *layout.fallbacks.get("user_id", [])]
    has_both = len(users) > 1 and any(is_among(column, names.ANONYMOUS_IDS) for column in users)
    return layout.system.is_tracker or (has_both and "type" in layout.fields)


def excuse_events_without_users(layout: Layout) -> None:
    """A visitor may have refused cookies. In a plain table, only an event that is no interest is excused."""
    user = layout.fields["user_id"]
    cause = f"an event with no user in {user.name}"
    if _is_stream(layout) or layout.system.forgets_users:
        layout.without_user = RowRule(lambda chunk: pa.repeat(True, user.cache.length(chunk)), cause)
    elif (types := layout.fields.get("type")) and has_blanks(user):
        idle = FileTypes(types).meaning(Meaning.NONE, Meaning.UNDO, Meaning.REFUND)
        layout.without_user = RowRule(lambda chunk: has_type(types.cells(chunk), idle), cause)


def pass_over_events_without_items(layout: Layout) -> None:
    """In a tracker's stream most events have no item. In a plain table, only a type that never has one is excused."""
    item = layout.fields["item_id"]
    event_type = layout.fields.get("type")
    is_nested = bool(item.within) or (item.raw.typed and "." in item.name and event_type is not None)
    if not (is_nested or event_type or layout.system.is_tracker) or not has_blanks(item):
        return
    columns = [item, *layout.fallbacks.get("item_id", [])]

    def lacks_item(chunk: int) -> pa.Array:
        return pc.coalesce(*(filled(column.cells(chunk)) for column in columns)).is_null()

    cause = f"an event with no item in {item.name}"
    if is_nested or _is_stream(layout) or event_type is None:
        layout.passed_over.append(RowRule(lacks_item, cause))
        return
    with_items: set[str] = set()
    for chunk, types in enumerate(event_type.chunks()):
        with_items.update(filled(pc.if_else(lacks_item(chunk), NO_TEXT, types)).drop_null().unique().to_pylist())
        if len(with_items) > _MOST_TYPES:
            return

    def never_has_item(chunk: int) -> pa.Array:
        types = filled(event_type.cells(chunk))
        return pc.and_(lacks_item(chunk), nullify(types, with_items).is_valid())

    layout.passed_over.append(RowRule(never_has_item, cause))
