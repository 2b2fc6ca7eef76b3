"""Cells that hold whole records: JSON, and the `key:value` text into which some shops pack an order's lines."""

import json
import re
from typing import Any

import pyarrow.compute as pc

from ingest.formats.raw_table import count_values
from ingest.tables.cache import Column
from store.domain.limits import MAX_FILE_VALUES

_SAMPLE = 200
_KEY = r"[A-Za-z][\w ]{0,40}"
# WooCommerce writes `name:Mug|sku:M;name:Cap|sku:C`, and BigCommerce `Product ID: 1, Product Qty: 2|Product ID: 5…`.
_PACKINGS = [(r";", r"\|"), (r"\|", r",")]
_PACKED = re.compile(rf"{_KEY}:(?!//)[^|,]*[|,]\s*{_KEY}:(?!//)")


def sample_records(column: Column) -> list[Any]:
    """Some of a column's cells that are records, or lists that are not empty, parsed."""
    if not any(value.startswith(("[", "{")) or _PACKED.match(value) for value in column.head(5)):
        return []
    found: list[Any] = []
    values = 0
    for cells in column.chunks():
        texts = cells.filter(pc.match_substring_regex(cells, r"^\s*[\[{]\s*[^\s\]}]|^[A-Za-z].*:")).unique()
        # Spread over the chunk, since the first events of a day may all be of one type.
        spread = texts.to_pylist()[:: max(1, len(texts) // _SAMPLE)]
        for cell in spread:
            values += count_values(cell) + cell.count("|")
            found += filter(None, [parse_records(cell)])
            if values > MAX_FILE_VALUES // 4:
                return found
        if len(found) >= _SAMPLE:
            break
    return found


def parse_records(cell: str) -> Any:
    """A cell's list or object, or None. A list of `{"key": …, "value": …}`, as GA4 writes, is an object."""
    if _PACKED.match(cell):
        return _unpacked(cell)
    try:
        value = json.loads(cell)
    except (ValueError, RecursionError):
        return None
    if (
        isinstance(value, list)
        and value
        and all(type(pair) is dict and pair.keys() == {"key", "value"} for pair in value)
    ):
        return {str(pair["key"]): _only_value(pair["value"]) for pair in value}
    return value if isinstance(value, list | dict) else None


def _only_value(value: Any) -> Any:
    """Of `{"string_value": null, "int_value": 7}`, the 7."""
    return next((inner for inner in value.values() if inner is not None), None) if isinstance(value, dict) else value


def _unpacked(cell: str) -> list[dict[str, str]]:
    """Split only where a key follows, since a product's name may hold any of the separators."""
    first_key = cell.partition(":")[0]
    between_records, between_fields = _PACKINGS[re.split(rf"([|,])\s*{_KEY}:", cell, maxsplit=1)[1] == ","]
    records = re.split(rf"{between_records}\s*(?={re.escape(first_key)}:)", cell, maxsplit=MAX_FILE_VALUES)
    fields = (re.split(rf"{between_fields}\s*(?={_KEY}:)", record) for record in records)
    return [{key: value.strip() for key, _, value in (field.partition(":") for field in record)} for record in fields]
