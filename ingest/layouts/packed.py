"""Cells that hold whole records: JSON, and the `key:value` text into which some shops pack an order's lines."""

import json
import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from store.domain.limits import MAX_FILE_VALUES

_KEY = r"[A-Za-z][\w ]{0,40}"
# WooCommerce writes `name:Mug|sku:M;name:Cap|sku:C`, and BigCommerce `Product ID: 1, Product Qty: 2|Product ID: 5…`.
_PACKINGS = [(r";", r"\|"), (r"\|", r",")]
PACKED = re.compile(rf"{_KEY}:(?!//)[^|,]*[|,]\s*{_KEY}:(?!//)")


def parse_records(cell: str) -> Any:
    """A cell's list or object, or None. A list of `{"key": …, "value": …}`, as GA4 writes, is an object."""
    if PACKED.match(cell):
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


def members(value: Any) -> list[dict[str, Any]]:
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


def options_as_json(options: Mapping[str, str | list[str]], but: Collection[str] = ()) -> str | None:
    """A variant's options as features, in which `Shoe Size` is `shoe_size`."""
    named = ((re.sub(r"\s+", "_", name.strip().lower()), value) for name, value in options.items())
    features = {name: value for name, value in named if name and value and name not in but}
    return unicodedata.normalize("NFC", json.dumps(features, ensure_ascii=False)) if features else None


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
