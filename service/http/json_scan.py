"""Measuring a JSON text without parsing it.

Parsed, three bytes such as `{},` take seventy, and each wrong value takes hundreds more as an error. So a large body is
first scanned, to refuse shapes that no request has, and to find where a list of records can be cut into slices.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from solver.numerics.compiled import kernel, readonly
from store.domain import limits
from store.domain.errors import InvalidError, TooLargeError

SLICE_BYTES = 16_384
MOST_KEYS = 2 * limits.MAX_FEATURES
MOST_VALUES = 2 * limits.MAX_IDS_IN_QUERY
MOST_CONTAINERS = 5 * limits.MAX_FEATURES
MOST_TEXT_BYTES = 2**20
PARSED_RATIO = 8
"""The most memory that parsing may take, as a multiple of the body's size."""
FREELY_PARSED_BYTES = 32 * 2**20
TOO_DEEP = f"body: lists and objects may be nested at most {limits.MAX_NESTING} deep."

_MAX_NESTING = limits.MAX_NESTING
_QUOTE, _BACKSLASH, _COMMA, _SPACE, _OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\, []{}'
# What CPython takes for a place in a list, a number, a string without its letters, and a list, an object or a key.
_PLACE_BYTES = 9
_NUMBER_BYTES = 32
_STRING_BYTES = 64
_CONTAINER_BYTES = 100


class _Shape(NamedTuple):
    """What a scan found. Each size is that of the largest."""

    cuts: int
    records: int
    depth: int
    keys: int
    values: int
    containers: int
    """Lists and objects in one record."""
    text_bytes: int
    parsed_bytes: int
    """An estimate for one record, with its text decoded."""


def scan(body: bytes, *, as_records: bool) -> list[int]:
    """Refuse a body that would cost too much to parse. Return the places of the commas between its slices.

    With `as_records` the body is a list whose members are parsed a few at a time. Otherwise it is parsed whole.
    """
    cuts = np.zeros(len(body) // SLICE_BYTES + 1, np.int64)
    shape = _Shape(*_measure(np.frombuffer(body, np.uint8), int(as_records), cuts))
    if shape.depth > limits.MAX_NESTING:
        raise InvalidError(TOO_DEEP)
    if shape.records > limits.MAX_BATCH_RECORDS:
        raise InvalidError(f"body: List should have at most {limits.MAX_BATCH_RECORDS} items, not {shape.records}.")
    for found, most, what in (
        (shape.keys, MOST_KEYS, "an object has {:,} keys"),
        (shape.values, MOST_VALUES, "a list has {:,} values"),
        (shape.containers, MOST_CONTAINERS, "a record holds {:,} lists and objects"),
        (shape.text_bytes, MOST_TEXT_BYTES, "a string is {:,} bytes long"),
    ):
        if found > most:
            raise InvalidError(f"body: {what.format(found)}, which is more than any field takes.")
    if shape.parsed_bytes > PARSED_RATIO * len(body) + FREELY_PARSED_BYTES:
        raise TooLargeError("The body holds too many short values in one record. Send fewer at a time.")
    return cuts[: shape.cuts].tolist()


@kernel(readonly(types.uint8), types.int64, types.int64[::1])
def _measure(body: np.ndarray, record_depth: int, cuts: np.ndarray) -> tuple[int, ...]:
    """Return the fields of `_Shape`, and fill `cuts`. Text that is not JSON is left for the parser to refuse."""
    members = np.zeros(_MAX_NESTING + 2, np.int64)
    is_object = np.zeros(_MAX_NESTING + 2, np.bool_)
    cut_count = records = deepest = most_keys = most_values = most_containers = longest_text = most_bytes = 0
    depth = containers = parsed = record_start = slice_start = place = 0
    letter_bytes = 1
    while place < len(body) and deepest <= _MAX_NESTING:
        byte = body[place]
        if byte == _QUOTE:
            start = place
            widest = 1
            place += 1
            while place < len(body) and body[place] != _QUOTE:
                # One wide letter makes Python store every letter of its string in four bytes.
                if body[place] > 127:
                    widest = letter_bytes = 4
                elif body[place] == _BACKSLASH:
                    widest = 4
                    place += 1
                place += 1
            longest_text = max(longest_text, place - start - 1)
            parsed += _STRING_BYTES + widest * (place - start - 1)
        elif byte in (_OPEN_LIST, _OPEN_OBJECT):
            depth += 1
            deepest = max(deepest, depth)
            members[depth] = 1
            is_object[depth] = byte == _OPEN_OBJECT
            containers += 1
            parsed += _CONTAINER_BYTES
        elif byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            depth -= 1
            if depth <= 0:
                break
        elif byte == _COMMA and depth == record_depth > 0:
            records += 1
            most_containers = max(most_containers, containers)
            most_bytes = max(most_bytes, parsed + letter_bytes * (place - record_start))
            containers = parsed = 0
            letter_bytes = 1
            record_start = place
            if place - slice_start >= SLICE_BYTES:
                cuts[cut_count] = slice_start = place
                cut_count += 1
        elif byte == _COMMA:
            members[depth] += 1
            if is_object[depth]:
                most_keys = max(most_keys, members[depth])
                parsed += _CONTAINER_BYTES
            else:
                most_values = max(most_values, members[depth])
                # Numbers of one digit are shared, and a string is counted already.
                is_shared = body[place - 1] == _QUOTE or body[place - 2] == _COMMA or body[place - 2] == _SPACE
                parsed += _PLACE_BYTES if is_shared else _PLACE_BYTES + _NUMBER_BYTES
        elif byte > 127:
            letter_bytes = 4
        place += 1
    most_containers = max(most_containers, containers)
    most_bytes = max(most_bytes, parsed + letter_bytes * (len(body) - record_start))
    return cut_count, records + 1, deepest, most_keys, most_values, most_containers, longest_text, most_bytes
