"""Filling a column's empty cells from other rows: from the row above, or from a row with the same key."""

from collections.abc import Callable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from store.files.cells.text import NO_TEXT, count, filled
from store.files.column_cache import Column
from store.files.keyed_values import KeyedValues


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


def drop_text_marks(column: Column) -> None:
    """Remove the apostrophe that shops put before digits, to keep a spreadsheet from reading them as a number."""
    if any(count(pc.starts_with(cells, "'")) for cells in column.chunks()):
        column.rewrite(pc.replace_substring_regex(cells, r"^'(\d+)$", r"\1") for cells in column.chunks())


def _pairs(first: Column, second: Column) -> Iterator[tuple[pa.Array, pa.Array]]:
    return zip(first.chunks(), second.chunks(), strict=True)
