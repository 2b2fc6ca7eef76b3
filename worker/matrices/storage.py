"""Arrays and sparse matrices that grow at their end, in memory or in temporary files."""

import io
import mmap
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from store.domain.errors import WhyrecError

BLOCK = 2**20


@dataclass(frozen=True)
class ArrayStorage:
    """Where large arrays are kept. Those in a `folder` are mapped, so the system can drop their pages at will.

    The files have no names, so they go with their arrays, even if the process is killed.
    """

    folder: Path | None = None

    def column(self, dtype: Any, usual: float | None = None) -> "Column":
        return Column(dtype, self.folder, usual)

    def zeros(self, rows: int, width: int) -> Matrix:
        """Return a float32 matrix to write to."""
        if not self.folder:
            return np.zeros((rows, width), np.float32)
        # The zeros are written, since a full disk would otherwise be found only by a fatal fault on a page.
        column = self.column(np.float32)
        for start in range(0, rows * width, BLOCK):
            column.add(np.zeros(min(BLOCK, rows * width - start), np.float32))
        return column.array(mmap.ACCESS_WRITE).reshape(rows, width)

    def without(self, values: Any, places: Indices) -> Any:
        """Return the values that are not at these places, which are in rising order."""
        kept = self.column(values.dtype)
        for start in range(0, len(values), BLOCK):
            first, last = np.searchsorted(places, [start, start + BLOCK])
            kept.add(np.delete(values[start : start + BLOCK], places[first:last] - start))
        return kept.array()

    def without_entries(self, matrix: Sparse, places: Indices) -> Sparse:
        starts = (matrix.indptr - np.searchsorted(places, matrix.indptr)).astype(matrix.indptr.dtype)
        return Sparse((self.without(matrix.data, places), self.without(matrix.indices, places), starts), matrix.shape)


IN_MEMORY = ArrayStorage()


class Column:
    """An array that grows at its end. It takes no room for as long as every value is the `usual` one."""

    def __init__(self, dtype: Any, folder: Path | None, usual: float | None) -> None:
        self._usual = usual
        self.is_constant = usual is not None
        self._dtype = dtype
        self._folder = folder
        self.length = 0
        self._file: IO[bytes] = io.BytesIO()

    def add(self, values: Any) -> None:
        if self.is_constant:
            if np.array_equal(values, np.broadcast_to(np.array(self._usual), len(values)), equal_nan=True):
                self.length += len(values)
                return
            self.is_constant = False
            skipped = self.length
            self.length = 0
            for start in range(0, skipped, BLOCK):
                self.add(np.full(min(BLOCK, skipped - start), self._usual))
        try:
            if self._folder and len(values) and not self.length:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.write(np.ascontiguousarray(values, self._dtype).data)
            self._file.flush()
        except OSError as error:
            raise WhyrecError(f"Cannot keep the job's data in {self._folder}: {error.strerror}.") from None
        self.length += len(values)

    def array(self, access: int = mmap.ACCESS_READ) -> Any:
        """End the column. Nothing is copied."""
        if self.is_constant:
            return np.broadcast_to(np.array(self._usual, self._dtype), self.length)
        if isinstance(self._file, io.BytesIO):
            return np.frombuffer(self._file.getbuffer(), self._dtype)
        with self._file as file:
            return np.frombuffer(mmap.mmap(file.fileno(), 0, access=access), self._dtype)


class Entries:
    """A CSR matrix, gathered from runs of rising pairs."""

    def __init__(self, shape: tuple[int, int], storage: ArrayStorage) -> None:
        self._shape = shape
        self._counts = np.zeros(shape[0] + 1, np.int64)
        self._columns = storage.column(np.int32)
        self._values = storage.column(np.float32)

    def add(self, pairs: Indices, values: Vector, kept: Mask) -> None:
        if not kept.all():
            pairs = pairs[kept]
            values = values[kept]
        if len(pairs):
            rows = pairs // self._shape[1]
            self._counts[rows[0] + 1 : rows[-1] + 2] += np.bincount(rows - rows[0])
            self._columns.add(pairs - rows * self._shape[1])
            self._values.add(values)

    def matrix(self) -> Sparse:
        starts = self._counts.cumsum()
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return Sparse((self._values.array(), self._columns.array(), starts), shape=self._shape)


def runs(starts: Indices, entries: int) -> list[slice]:
    """Cut the rows that begin at `starts` into runs of about this many entries."""
    cuts = np.searchsorted(starts, np.arange(entries, starts[-1], entries))
    return [slice(*bounds) for bounds in pairwise(np.unique([0, *cuts, len(starts) - 1]).tolist())]


def places_of(matrix: Sparse, rows: Indices) -> Indices:
    """Return where the entries of these rows are in `matrix.data`."""
    counts = matrix.indptr[rows + 1] - matrix.indptr[rows]
    return np.arange(counts.sum()) + np.repeat(matrix.indptr[rows] - (counts.cumsum() - counts), counts)
