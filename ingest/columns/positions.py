"""Mapping the columns of a file with no header: the ids come first, and the rest are recognised by their values."""

import re
from collections.abc import Sequence

from ingest.cells.dates import looks_like_date
from ingest.cells.text import MISSING_VALUES
from ingest.tables.cache import Column
from store.domain.kinds import Kind

_SAMPLE = 20_000
_HIGHEST_RATING = 10
_EARLIEST_EPOCH = 1e8
_MOST_EVENT_TYPES = 50


def fields_by_position(
    kind: Kind, wanted: Sequence[str], ids: Sequence[str], free: Sequence[Column]
) -> dict[str, Column]:
    """Give the `wanted` fields, of which `ids` are required, to the free columns."""
    filled = [column for column in free if column.head(1)]
    missing = [field for field in ids if field in wanted]
    fields = dict(zip(missing, filled, strict=False))
    for column in filled[len(missing) :]:
        values = [value for value in column.head(_SAMPLE) if value not in MISSING_VALUES]
        fitting = _fitting(kind, values, after_type="type" in fields) if values else []
        if field := next((field for field in fitting if field in wanted and field not in fields), None):
            fields[field] = column
        if kind is Kind.ITEMS:
            break
    return fields


def _fitting(kind: Kind, values: list[str], *, after_type: bool) -> list[str]:
    numbers = [float(value.replace(",", ".")) for value in values if re.fullmatch(r"-?\d+([.,]\d+)?", value)]
    if sum(map(looks_like_date, values[:100])) > len(values[:100]) / 2:
        return ["timestamp"]
    if len(numbers) <= len(values) / 2:
        if kind is Kind.ITEMS:
            return ["title"] if sum("|" in value for value in values) <= len(values) / 10 else []
        return ["type"] if len(set(values)) <= _MOST_EVENT_TYPES else []
    if sorted(numbers)[len(numbers) // 2] >= _EARLIEST_EPOCH:
        return ["timestamp"]
    if not any(numbers):
        return []
    if max(map(abs, numbers)) > _HIGHEST_RATING:
        return ["weight"]
    # After an event type, a number that is not a count of stars says how much of the event there was.
    is_amount = after_type and any(number % 0.5 for number in numbers)
    return ["weight", "rating"] if is_amount or set(numbers) == {1} else ["rating", "weight"]
