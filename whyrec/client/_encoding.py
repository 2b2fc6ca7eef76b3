"""Encoding Python values as paths, queries and JSON, and decoding replies as the dataclasses of `results`.

NumPy and pandas values are recognised by duck typing, so that neither library is imported.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import is_dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from numbers import Integral
from types import UnionType
from typing import Any, TypeAlias, TypeVar, get_args, get_origin, get_type_hints, is_typeddict
from urllib.parse import quote
from uuid import UUID

T = TypeVar("T")
Id: TypeAlias = str | int | UUID


def id_text(value: Id) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral | UUID):
        raise TypeError(f"An id is a string or an integer, not {value!r}.")
    return str(value)


def id_list(ids: Iterable[Id] | None) -> list[str] | None:
    if isinstance(ids, str | bytes):
        raise TypeError(f"Give a list of ids, such as [{ids!r}].")
    return None if ids is None else [id_text(value) for value in ids]


def segment(value: Id) -> str:
    """One part of a path. Dots are escaped too, or the id `..` would mean the dataset itself."""
    if not (text := id_text(value)):
        raise ValueError("An id or a dataset's name may not be empty.")
    return quote(text, safe="").replace(".", "%2E")


def given(**fields: Any) -> dict[str, Any]:
    """Leave out what is None, so that the server's defaults hold."""
    return {name: value for name, value in fields.items() if value is not None}


def keywords(shape: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords of one of the types in `rules` as a request's fields, with every iterable as a list."""
    hints = shape.__annotations__
    if unknown := sorted(options.keys() - hints.keys()):
        raise TypeError(f"There is no keyword {unknown[0]!r}.")
    fields = given(**options)
    for name, value in fields.items():
        if name == "candidates" and isinstance(value, Mapping):
            fields[name] = {id_text(item_id): score for item_id, score in value.items()}
        elif get_origin(hint := get_args(hints[name])[0]) is Iterable:
            fields[name] = list(value) if is_typeddict(get_args(hint)[0]) else id_list(value)
    return fields


def as_query(query: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(as_json(given(**query)))


def as_json(value: Any) -> bytes:
    # NaN is sent as it is, since the server's refusal names its row and field.
    return json.dumps(value, separators=(",", ":"), default=_plain).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, UUID) or type(value).__name__ == "datetime64":
        return str(value)
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return sorted(value)
    raise TypeError(f"A value of type {type(value).__name__} cannot be sent.")


def decode(shape: type[T], value: Any) -> T:
    """Convert parsed JSON to `shape`. Unknown fields, which a later server may add, are ignored."""
    return _decoder(shape)(value)  # type: ignore[arg-type]


@cache
def _decoder(shape: Any) -> Callable[[Any], Any]:
    origin = get_origin(shape)
    inner = get_args(shape)
    if origin is UnionType:
        present = _decoder(inner[0])
        return lambda value: None if value is None else present(value)
    if origin is list:
        member = _decoder(inner[0])
        return lambda values: [member(value) for value in values]
    if origin is dict:
        member = _decoder(inner[1])
        return lambda values: {name: member(value) for name, value in values.items()}
    if isinstance(shape, type) and is_dataclass(shape):
        fields = {name: _decoder(hint) for name, hint in get_type_hints(shape).items()}
        return lambda values: shape(**{name: read(values[name]) for name, read in fields.items() if name in values})
    return shape.fromisoformat if shape in (date, datetime) else lambda value: value
