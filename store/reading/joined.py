"""Parsing a column that the database has concatenated into one string, without a Python object per cell."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from sqlalchemy import Connection

from solver.numerics.arrays import Indices, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from store.domain.id_map import IdMap
from store.sql.database import is_sqlite

_BYTES = readonly(types.uint8)
_MINUS, _ZERO = b"-0"


class TextIndex:
    """A hash table of distinct texts. Arrow's `index_in` would build its own anew for every range."""

    def __init__(self, texts: Sequence[str]) -> None:
        packed = IdMap.of(texts)
        # A secret seed, so that nobody can choose ids that collide.
        seed = np.uint64(secrets.randbits(64))
        slots = np.full(2 << len(texts).bit_length(), -1, np.int32)
        self._table = packed.text, packed.starts, seed, slots
        _fill(*self._table)

    def places(self, joined: bytes, separator: int, count: int) -> Indices | None:
        """Return each cell's place, or -1 for an unknown text. Return None unless there are `count` cells."""
        places = np.empty(count, np.int32)
        return places if _look_up(np.frombuffer(joined, np.uint8), separator, *self._table, places) else None

    def places_of(self, texts: Sequence[str]) -> Indices:
        """As `places`, for one text or more. No stored text has a zero byte."""
        places = self.places("\0".join(texts).encode(), 0, len(texts))
        assert places is not None
        return places


def integers(joined: bytes, count: int) -> Indices | None:
    """Read cells between commas. Return None unless there are `count` of them."""
    values = np.empty(count, np.int64)
    return values if _parse(np.frombuffer(joined, np.uint8), values) else None


def floats(joined: bytes, count: int) -> Vector | None:
    # Importing Arrow takes a tenth of a small job's start, and most data has no weights or ratings.
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pc.split_pattern(pa.array([joined], pa.large_binary()), b",").flatten()
    return cells.cast(pa.float64()).to_numpy() if len(cells) == count else None


def join_sql(connection: Connection, column: str, *, is_text: bool) -> str:
    """Return the aggregate that joins a column with no nulls, for `numbered_texts` or else for `split_integers`."""
    # Each text follows a byte that UTF-8 never has, so an empty one is a cell too.
    if is_sqlite(connection):
        return f"CAST(group_concat(x'ff' || {column}, '') AS blob)" if is_text else f"group_concat({column})"
    if is_text:
        return f"decode('ff', 'hex') || string_agg(textsend({column}), decode('ff', 'hex'))"
    return f"string_agg(CAST({column} AS text), ',')"


def split_integers(joined: str | None, count: int) -> Indices:
    values = integers(joined.encode(), count) if joined else np.zeros(0, np.int64)
    assert values is not None
    return values


def numbered_texts(*columns: bytes | Sequence[str]) -> tuple[Any, list[Indices]]:
    """Return the distinct texts of some columns, joined or not, as an Arrow array, and each cell's place among them."""
    import pyarrow as pa
    import pyarrow.compute as pc

    arrays = [
        pc.split_pattern(pa.array([column], pa.large_binary()), b"\xff").flatten()[1:].cast(pa.large_string())
        if isinstance(column, bytes)
        else pa.array(column, pa.large_string())
        for column in columns
    ]
    encoded = pa.concat_arrays(arrays).dictionary_encode()
    return encoded.dictionary, np.split(encoded.indices.to_numpy(), np.cumsum(list(map(len, arrays[:-1])), dtype=int))


@inlined
def _mix(state: np.uint64, byte: np.uint8) -> np.uint64:
    state = (state ^ np.uint64(byte)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(32))


@kernel(_BYTES, readonly(types.int64), types.uint64, types.int32[::1])
def _fill(text: Indices, starts: Indices, seed: np.uint64, slots: Indices) -> None:
    mask = len(slots) - 1
    for place in range(len(starts) - 1):
        state = seed
        for at in range(starts[place], starts[place + 1]):
            state = _mix(state, text[at])
        slot = np.int64(state) & mask
        while slots[slot] >= 0:
            slot = (slot + 1) & mask
        slots[slot] = place


@kernel(_BYTES, types.int64, _BYTES, readonly(types.int64), types.uint64, readonly(types.int32), types.int32[::1])
def _look_up(
    joined: Indices, separator: int, text: Indices, starts: Indices, seed: np.uint64, slots: Indices, out: Indices
) -> bool:
    # Three passes, so that the cache misses of one cell overlap with those of the next.
    mask = len(slots) - 1
    bounds = np.empty(len(out) + 1, np.int64)
    homes = np.empty(len(out), np.int64)
    at = 0
    for cell in range(len(out)):
        state = seed
        bounds[cell] = at
        while at < len(joined) and joined[at] != separator:
            state = _mix(state, joined[at])
            at += 1
        homes[cell] = np.int64(state) & mask
        at += 1
    if at != len(joined) + 1:
        return False
    bounds[-1] = at
    for cell in range(len(out)):
        out[cell] = slots[homes[cell]]
    for cell in range(len(out)):
        place = out[cell]
        slot = homes[cell]
        first = bounds[cell]
        length = bounds[cell + 1] - first - 1
        while place >= 0:
            start = starts[place]
            same = 0
            if starts[place + 1] - start == length:
                while same < length and text[start + same] == joined[first + same]:
                    same += 1
                if same == length:
                    break
            slot = (slot + 1) & mask
            place = slots[slot]
        out[cell] = place
    return True


@kernel(_BYTES, types.int64[::1])
def _parse(joined: Indices, out: Indices) -> bool:
    at = 0
    for cell in range(len(out)):
        is_negative = at < len(joined) and joined[at] == _MINUS
        at += is_negative
        value = 0
        while at < len(joined) and joined[at] >= _ZERO:
            value = 10 * value + (joined[at] - _ZERO)
            at += 1
        out[cell] = -value if is_negative else value
        at += 1
    return at == len(joined) + 1
