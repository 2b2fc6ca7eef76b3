"""The sample of users that the job's worker holds: cut from each share, and put together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.numerics.arrays import Indices, Sparse
from worker.matrices.events import spread
from worker.matrices.interactions import Interactions
from worker.matrices.storage import ArrayStorage

_COLUMNS = {
    "items": (np.int32, None),
    "times": (np.float64, np.nan),
    "types": (np.int32, 0),
    "weights": (np.float32, np.nan),
    "ratings": (np.float32, np.nan),
}
"""The columns of an `EventLog`, with the type and the usual value of each."""


@dataclass(frozen=True)
class SamplePart:
    """Some users of one share, with a row for each of them and no others."""

    matrices: list[Sparse]
    """The positives, the ratings and the fresh pairs."""
    lengths: Indices
    logged: Indices
    """Each user's events, and those of them that are in the columns."""
    columns: dict[str, Any]
    """One that has only its usual value is left out."""

    @classmethod
    def of(cls, found: Interactions, users: Indices) -> "SamplePart":
        log = found.log
        _, places = spread(users, log.starts[users], log.ends[users])
        columns = {name: column[places] for name in _COLUMNS if any((column := getattr(log, name)).strides)}
        matrices = [matrix[users] for matrix in (found.positives, found.ratings, found.fresh)]
        return cls(matrices, found.lengths[users], log.ends[users] - log.starts[users], columns)


@dataclass(frozen=True)
class Sample:
    """Every `stride`th user, in matrices and columns that have a row for every user."""

    parts: Sequence[SamplePart]
    stride: int
    shape: tuple[int, int]
    storage: ArrayStorage

    def matrices(self) -> list[Sparse]:
        return [self._matrix(own) for own in zip(*(part.matrices for part in self.parts), strict=True)]

    def lengths(self) -> Indices:
        return np.diff(self._starts([part.lengths for part in self.parts]))

    def log_columns(self) -> list[Any]:
        """Return the arrays of an `EventLog`."""
        starts = self._starts([part.logged for part in self.parts])
        arrays = [starts[:-1], starts[1:]]
        for name, (dtype, usual) in _COLUMNS.items():
            column = self.storage.column(dtype, usual)
            for part in self.parts:
                column.add(part.columns[name] if name in part.columns else np.full(part.logged.sum(), usual, dtype))
            arrays.append(column.array())
        return arrays

    def _matrix(self, parts: Sequence[Sparse]) -> Sparse:
        values = self.storage.column(np.float32)
        items = self.storage.column(np.int32)
        for part in parts:
            values.add(part.data)
            items.add(part.indices)
        starts = self._starts([np.diff(part.indptr) for part in parts])
        return Sparse((values.array(), items.array(), starts.astype(np.int32)), self.shape)

    def _starts(self, lengths: Sequence[Indices]) -> Indices:
        counts = np.zeros(self.shape[0] + 1, np.int64)
        counts[1 :: self.stride] = np.concatenate(lengths)
        return counts.cumsum(out=counts)
