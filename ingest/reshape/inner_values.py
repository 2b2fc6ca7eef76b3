"""Computing a column from the lists of records that some cells hold."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ingest.cells.records import parse_records
from ingest.formats.json_records import JsonObject
from ingest.formats.raw_table import text_array
from ingest.tables.cache import Column, TextTable


def add_column(table: TextTable, name: str, compute: Callable[..., float], *sources: Column) -> None:
    """Add a column that is computed from each row's cells in `sources`, and is as deeply nested as the first."""
    column = replace(table.new_column(name), within=sources[0].within)
    chunks = ([cells.to_pylist() for cells in chunk] for chunk in zip(*map(Column.chunks, sources), strict=True))
    # With more digits than a group of thousands has, so that the point is plainly a decimal one.
    column.rewrite(text_array(f"{value:.6f}" for value in map(compute, *chunk)) for chunk in chunks)
    table.columns.append(column)


def members(value: Any) -> list[JsonObject]:
    """The records in a list, or in a cell that holds one. Anything else has none."""
    found = parse_records(value) if isinstance(value, str) else value
    return [member for member in found if isinstance(member, dict)] if isinstance(found, list) else []


def number(value: Any) -> float:
    """A JSON number, or text that holds one. Anything else is 0."""
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return 0
    return found if math.isfinite(found) else 0
