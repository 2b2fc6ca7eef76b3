"""Editing a column in place: above all, filling its empty cells from the row above or a row with the same key."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.lists import split_at
from ingest.cells.text import NO_TEXT, blank, count, filled
from ingest.formats.raw_table import text_array
from ingest.tables.cache import Column, Formula
from ingest.tables.keyed_values import KeyedValues

_KEYS_AT_ONCE = 10_000


def edit_columns(to_fill_down: Sequence[Column], to_lowercase: Sequence[Column]) -> None:
    """Make the changes that the caller asked for."""
    for column in to_fill_down:
        fill_down(column, blank(column))
    for column in to_lowercase:
        column.rewrite(map(pc.utf8_lower, column.chunks()))


def fill_down(column: Column, continuing: Formula) -> None:
    """Give each empty cell the value above it, in the rows that continue the one above."""

    def chunks() -> Iterator[pa.Array]:
        above = pa.array([""])
        for cells, gaps in zip(column.chunks(), blank(column).map(pc.and_, continuing).chunks(), strict=True):
            # An empty cell in a row that stands alone is passed on as empty.
            cells = pc.fill_null_forward(pa.concat_arrays([above, pc.if_else(gaps, NO_TEXT, cells.fill_null(""))]))[1:]
            above = cells[-1:]
            yield pc.if_else(pc.equal(cells, ""), NO_TEXT, cells)

    column.rewrite(chunks())


def fill_by_key(column: Column, key: Column) -> int:
    """Give each empty cell the value of another row with the same key, wherever that is, and count them."""
    gaps = blank(column).map(pc.and_not, blank(key))
    if not (before := sum(map(count, gaps.chunks()))):
        return 0
    known = KeyedValues()
    known.put_all(key.map(filled), column.map(filled))
    found = gaps.map(lambda is_gap, keys: known.get(pc.if_else(is_gap, filled(keys), NO_TEXT)), key)
    column.rewrite(found.map(pc.coalesce, column).chunks())
    return before - sum(map(count, gaps.chunks()))


def gather_lists(column: Column, key: Column, separator: str) -> None:
    """Give each row the members of all the rows with its key, as a JSON list."""
    members = KeyedValues()
    for cells, keys in zip(column.chunks(), key.chunks(), strict=True):
        split = (cell and list(map(str, split_at(cell, separator))) for cell in filled(cells).to_pylist())
        lists = pa.array(split, pa.list_(pa.string()))
        members.put(filled(keys).take(pc.list_parent_indices(lists)), lists.flatten(), lists.flatten())
    gathered = KeyedValues()
    for run in members.groups(_KEYS_AT_ONCE):
        gathered.put(pa.array([group.key for group in run]), text_array(list(group.values) for group in run))
    column.rewrite(key.map(filled).map(gathered.get).map(pc.coalesce, column).chunks())


def drop_text_marks(column: Column) -> None:
    """Remove the apostrophe that shops put before digits, to keep a spreadsheet from reading them as a number."""
    if column.map(lambda cells: pc.starts_with(cells, "'")).any():
        column.rewrite(pc.replace_substring_regex(cells, r"^'(\d+)$", r"\1") for cells in column.chunks())
