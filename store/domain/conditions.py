"""The grammar of a filter: what its conditions may be, and how large and deep it may grow."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, Field, PlainValidator, ValidationError
from pydantic_core import InitErrorDetails

from store.domain import limits
from store.domain.records import FeatureName, check_feature, check_text

Filter: TypeAlias = Mapping[str, Any]
"""A condition for each feature, and under `$or` a list of filters of which one must hold.

A condition is a value, a list of values of which any will do, or an object of operators that must all hold.
"""

OR = "$or"
BOUNDS = ("gt", "gte", "lt", "lte")
_OPERATORS = (*BOUNDS, "not", "exists", "same_as")
_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 7 * 86_400, "y": 365 * 86_400}
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([smhdwy])")
_RELATIVE = re.compile(r"now\s*(?:([-+])\s*(.*))?", re.DOTALL)


@lru_cache(maxsize=64)
def duration_seconds(text: str) -> float:
    """Return the length of a duration such as `24h`, or raise ValueError."""
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError(f"{text[:40]!r} is not a duration. Write a number and s, m, h, d, w or y, such as 24h or 7d")
    return float(found[1]) * _SECONDS[found[2]]


def seconds_from_now(bound: Any) -> float | None:
    """Return the offset of a date such as `now-30d`, or None for any other value."""
    if not isinstance(bound, str) or not (found := _RELATIVE.fullmatch(bound)):
        return None
    sign, duration = found.groups()
    return 0.0 if sign is None else duration_seconds(duration) * (-1 if sign == "-" else 1)


def is_alternatives(name: str, condition: Any) -> bool:
    """Say whether a filter's entry is `$or` with its filters. A feature may have that name too."""
    return name == OR and isinstance(condition, list) and any(isinstance(member, dict) for member in condition)


def conditions_in(conditions: Filter) -> Iterator[tuple[str, Any]]:
    """Yield every feature's name and condition, at any depth of `$or` and of `not`."""
    for name, condition in conditions.items():
        if is_alternatives(name, condition):
            for alternative in condition:
                yield from conditions_in(alternative)
        else:
            yield name, condition
            if isinstance(condition, dict) and "not" in condition:
                yield from conditions_in({name: condition["not"]})


def _check_filter(conditions: Filter) -> Filter:
    _check_entries(conditions, (), 1)
    if sum(1 for _ in conditions_in(conditions)) > limits.MAX_FILTER_CONDITIONS:
        raise ValueError(f"a filter may hold at most {limits.MAX_FILTER_CONDITIONS} conditions in all")
    return conditions


def _check_entries(conditions: Filter, path: tuple[str | int, ...], depth: int) -> None:
    for name, condition in conditions.items():
        try:
            if not 0 < len(check_text(name)) <= limits.MAX_FEATURE_NAME_LENGTH:
                raise ValueError(f"a feature's name has 1 to {limits.MAX_FEATURE_NAME_LENGTH} characters")
            if name == OR and (condition == [] or isinstance(condition, dict)):
                raise ValueError('this takes a list of one filter or more, such as [{"tags": "sale"}, {"new": true}]')
            if not is_alternatives(name, condition):
                _check_condition(condition, depth)
                continue
            _check_depth(depth + 1)
            if len(condition) > limits.MAX_FILTER_KEYS or not all(
                isinstance(each, dict) and each for each in condition
            ):
                raise ValueError(
                    f"this takes at most {limits.MAX_FILTER_KEYS} filters, each an object with a condition"
                )
        except ValueError as error:
            found = InitErrorDetails(type="value_error", loc=(*path, name), input=None, ctx={"error": error})
            raise ValidationError.from_exception_data("filter", [found]) from None
        for place, alternative in enumerate(condition):
            _check_entries(alternative, (*path, OR, place), depth + 1)


def _check_depth(depth: int) -> None:
    if depth > limits.MAX_FILTER_DEPTH:
        raise ValueError(f"a filter may be at most {limits.MAX_FILTER_DEPTH} levels deep, counting $or and not")


def _check_condition(condition: Any, depth: int) -> None:
    if not isinstance(condition, dict):
        _check_values(condition if isinstance(condition, list) else [condition])
        return
    if not condition or condition.keys() - set(_OPERATORS):
        raise ValueError("bounds are named gt, gte, lt or lte, and the other operators not, exists or same_as")
    bounds = [_size_of(condition[name]) for name in BOUNDS if name in condition]
    if not (all(type(bound) in (int, float) for bound in bounds) or all(isinstance(bound, str) for bound in bounds)):
        raise ValueError("bounds must be all numbers or all strings")
    _check_values(bounds)
    for bound in bounds:
        seconds_from_now(bound)
    if not isinstance(condition.get("exists", True), bool):
        raise ValueError("exists is true or false")
    if condition.get("same_as", "item") not in ("item", "user"):
        raise ValueError('same_as is "item" or "user"')
    if "not" in condition:
        _check_depth(depth + 1)
        _check_condition(condition["not"], depth + 1)


def _size_of(bound: Any) -> Any:
    """Return a bound, or for one that is relative to the item's value its multiple."""
    if not isinstance(bound, dict):
        return bound
    if bound.keys() != {"item"} or type(bound["item"]) not in (int, float):
        raise ValueError('a relative bound is a multiple of the item\'s value, such as {"item": 1.1}')
    return bound["item"]


def _check_values(values: list[Any]) -> None:
    if len(values) > limits.MAX_LIST_LENGTH:
        raise ValueError(f"a list may hold at most {limits.MAX_LIST_LENGTH} values")
    if not all(isinstance(value, str | int | float) for value in values):
        raise ValueError('a condition is a value, a list of values, or bounds such as {"gte": 1990}')
    for value in values:
        check_feature(value)


_Scalar = str | bool | float
_Operators = dict[Literal["gt", "gte", "lt", "lte", "not", "exists", "same_as"], Any]
_Documented = _Scalar | list[_Scalar] | _Operators | list[dict[str, Any]]
_Condition = Annotated[Any, PlainValidator(lambda condition: condition, json_schema_input_type=_Documented)]
Conditions = Annotated[
    dict[FeatureName, _Condition], Field(max_length=limits.MAX_FILTER_KEYS), AfterValidator(_check_filter)
]
"""A filter, as a field of a request."""
