"""Editing a column in place: above all, filling its empty cells from the row above or a row with the same key."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.lists import split_at
from ingest.cells.text import NO_TEXT, count, filled
from ingest.formats.raw_table import text_array
from ingest.tables.cache import Column
from ingest.tables.keyed_values import KeyedValues

_LISTS = pa.list_(pa.string())
_KEYS_AT_ONCE = 10_000


def edit_columns(to_fill_down: Sequence[Column], to_lowercase: Sequence[Column]) -> None:
    """Make the changes that the caller asked for."""
    for column in to_fill_down:
        fill_down(column)
    for column in to_lowercase:
        column.rewrite(map(pc.utf8_lower, column.chunks()))


def fill_down(column: Column, rows: Callable[[int], pa.Array] | None = None) -> int:
    """Give each empty cell the value above it, and return how many were filled.

    `rows` gives the mask, for a chunk, of the rows that continue the one above. By default all do.
    """
    total = 0

    def chunks() -> Iterator[pa.Array]:
        nonlocal total
        above = pa.array([""])
        for chunk, cells in enumerate(column.chunks()):
            empty = filled(cells).is_null()
            continues = empty if rows is None else pc.and_(empty, rows(chunk))
            # An empty cell in a row that stands alone is passed on as empty.
            own = pc.if_else(continues, NO_TEXT, cells.fill_null(""))
            cells = pc.fill_null_forward(pa.concat_arrays([above, own]))[1:]
            total += count(pc.and_(empty, filled(cells).is_valid()))
            above = cells[-1:]
            yield pc.if_else(pc.equal(cells, ""), NO_TEXT, cells)

    column.rewrite(chunks())
    return total


def fill_by_key(column: Column, key: Column) -> int:
    """Give each empty cell the value of another row with the same key, wherever that is, and count them."""
    gaps = (pc.and_(filled(cells).is_null(), filled(keys).is_valid()) for cells, keys in _pairs(column, key))
    if not any(map(count, gaps)):
        return 0
    known = KeyedValues()
    for cells, keys in _pairs(column, key):
        known.put(filled(keys), filled(cells))
    total = 0

    def chunks() -> Iterator[pa.Array]:
        nonlocal total
        for cells, keys in _pairs(column, key):
            found = known.get(pc.if_else(filled(cells).is_null(), filled(keys), NO_TEXT))
            total += len(found) - found.null_count
            yield pc.coalesce(found, cells)

    column.rewrite(chunks())
    return total


def gather_lists(column: Column, key: Column, separator: str) -> None:
    """Give each row the members of all the rows with its key, as a JSON list."""
    members = KeyedValues()
    for cells, keys in _pairs(column, key):
        lists = pa.array(
            [cell and list(map(str, split_at(cell, separator))) for cell in filled(cells).to_pylist()], _LISTS
        )
        flat = pc.list_flatten(lists)
        members.put(filled(keys).take(pc.list_parent_indices(lists)), flat, flat)
    gathered = KeyedValues()
    groups = members.groups()
    while run := list(islice(groups, _KEYS_AT_ONCE)):
        gathered.put(pa.array([group.key for group in run]), text_array(list(group.values) for group in run))
    column.rewrite(pc.coalesce(gathered.get(filled(keys)), cells) for cells, keys in _pairs(column, key))


def drop_text_marks(column: Column) -> None:
    """Remove the apostrophe that shops put before digits, to keep a spreadsheet from reading them as a number."""
    if any(count(pc.starts_with(cells, "'")) for cells in column.chunks()):
        column.rewrite(pc.replace_substring_regex(cells, r"^'(\d+)$", r"\1") for cells in column.chunks())


def _pairs(first: Column, second: Column) -> Iterator[tuple[pa.Array, pa.Array]]:
    return zip(first.chunks(), second.chunks(), strict=True)
