"""JSON replies as the dataclasses of `results`. Fields that a later server adds are passed over."""

from collections.abc import Callable
from dataclasses import is_dataclass
from datetime import datetime
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

T = TypeVar("T")


def decode(shape: type[T], value: Any) -> T:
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
    return datetime.fromisoformat if shape is datetime else lambda value: value
