"""Ids and their row numbers, as two arrays that can be mapped from a file."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from solver.numerics.arrays import Indices

IDS_AT_ONCE = 10_000
"""No other thread runs during one join, which for two million ids would stop a server for half a second."""


@dataclass(frozen=True)
class IdMap:
    """A two-way map between ids and row numbers.

    Rows are in the order of their ids, so breaking a tie by the lower row also breaks it by the lower id.
    """

    text: Indices
    """All the ids in UTF-8, end to end."""
    starts: Indices

    @classmethod
    def of(cls, sorted_ids: Sequence[str]) -> "IdMap":
        parts = []
        lengths = np.zeros(len(sorted_ids) + 1, np.int64)
        for first in range(0, len(sorted_ids), IDS_AT_ONCE):
            encoded = [name.encode() for name in sorted_ids[first : first + IDS_AT_ONCE]]
            lengths[first + 1 : first + 1 + len(encoded)] = list(map(len, encoded))
            parts.append(b"".join(encoded))
        return cls(np.frombuffer(b"".join(parts), np.uint8), lengths.cumsum())

    def __len__(self) -> int:
        return len(self.starts) - 1

    def id_at(self, row: int) -> str:
        return self.text[self.starts[row] : self.starts[row + 1]].tobytes().decode()

    def ids(self) -> list[str]:
        text = self.text.tobytes()
        return [text[start:end].decode() for start, end in pairwise(self.starts.tolist())]

    def row_of(self, name: str) -> int:
        """Return -1 for an unknown id."""
        text = self.text.data
        starts = self.starts.data
        wanted = name.encode()
        row = bisect_left(range(len(self)), wanted, key=lambda at: text[starts[at] : starts[at + 1]].tobytes())
        return row if row < len(self) and text[starts[row] : starts[row + 1]] == wanted else -1

    def rows_of(self, names: Sequence[str]) -> Indices:
        """As `row_of`, for about as many ids as there are rows."""
        rows = {name: row for row, name in enumerate(self.ids())}
        return np.fromiter((rows.get(name, -1) for name in names), np.int64, len(names))
