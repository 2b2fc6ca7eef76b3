"""Making features such as `size` of the options that a shop writes as a column of names and a column of values."""

import re
from functools import lru_cache

import pyarrow as pa

from ingest.columns.layout import Layout
from ingest.columns.overrides import FEATURE_PREFIX
from ingest.layouts.packed import options_as_json
from ingest.tables.cache import Column

_NAME = re.compile(r"((?:option|attribute)\d+)name")
_BETWEEN_VALUES = re.compile(r"(?<!\\), ")
_NO_OPTION = "Default Title"


def name_options(layout: Layout) -> None:
    """Call this once variants have taken the options' names from their products. A column's own feature stays."""
    free = {column.plain_name: column for column in layout.overrides.free}
    pairs = [
        (column, values)
        for name, column in free.items()
        if (option := _NAME.fullmatch(name))
        and (values := free.get(f"{option[1]}value", free.get(f"{option[1]}values")))
    ]
    if not pairs or not layout.is_open("features"):
        return
    taken = {name.removeprefix(FEATURE_PREFIX) for name in layout.fields if name.startswith(FEATURE_PREFIX)}

    @lru_cache(maxsize=2**12)
    def as_features(*cells: str | None) -> str | None:
        given = zip(cells[::2], cells[1::2], pairs, strict=True)
        options = {
            name: _value(text, column) for name, text, (_, column) in given if name and text and text != _NO_OPTION
        }
        return options_as_json(options, but=taken)

    first, *others = (column for pair in pairs for column in pair)
    features = first.map(lambda *cells: pa.array(map(as_features, *(each.to_pylist() for each in cells))), *others)
    layout.fields["features"] = features.stored(*others)


def _value(text: str, column: Column) -> str | list[str]:
    """In WooCommerce's `value(s)`, a product lists those of all its variations."""
    if not column.plain_name.endswith("values"):
        return text.strip()
    values = [value.strip().replace("\\,", ",") for value in _BETWEEN_VALUES.split(text)]
    return values if len(values) > 1 else values[0]
