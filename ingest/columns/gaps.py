"""Telling the events that rightly have no user or no item from rows in which one is missing."""

import pyarrow as pa
import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import NO_TEXT, blank, filled, has_blanks, nullify
from ingest.columns.layout import Layout, RowRule
from ingest.columns.matching import is_among
from ingest.columns.types import MOST_TYPES, FileTypes, distinct_types, has_type
from solver.meanings import Meaning


def _is_stream(layout: Layout) -> bool:
    """Whether a tracker wrote the file: a known one, or one that has both known and anonymous users."""
    users = layout.id_columns("user_id")
    has_both = len(users) > 1 and any(is_among(column, names.ANONYMOUS_IDS) for column in users)
    return layout.system.is_tracker or (has_both and "type" in layout.fields)


def excuse_events_without_users(layout: Layout) -> None:
    """A visitor may have refused cookies. In a plain table, only an event that is no interest is excused."""
    user = layout.fields["user_id"]
    cause = f"an event with no user in {user.name}"
    if _is_stream(layout) or layout.system.forgets_users:
        layout.without_user = RowRule(user.map(lambda cells: pa.repeat(True, len(cells))), cause)
    elif (types := layout.fields.get("type")) and has_blanks(user):
        idle = FileTypes(types).meaning(Meaning.NONE, Meaning.UNDO, Meaning.REFUND)
        layout.without_user = RowRule(has_type(types, idle), cause)


def pass_over_events_without_items(layout: Layout) -> None:
    """In a tracker's stream most events have no item. In a plain table, only a type that never has one is excused."""
    item = layout.fields["item_id"]
    event_type = layout.fields.get("type")
    is_nested = bool(item.within) or (item.raw.typed and "." in item.name and event_type is not None)
    if not (is_nested or event_type or layout.system.is_tracker) or not has_blanks(item):
        return
    rows = blank(*layout.id_columns("item_id"))
    if event_type and not is_nested and not _is_stream(layout):
        with_items = distinct_types(rows.map(lambda lacks, types: pc.if_else(lacks, NO_TEXT, types), event_type))
        if len(with_items) > MOST_TYPES:
            return
        rows = rows.map(pc.and_, event_type.map(lambda types: nullify(filled(types), with_items).is_valid()))
    layout.passed_over.append(RowRule(rows, f"an event with no item in {item.name}"))
