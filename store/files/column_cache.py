"""A temporary file that holds a table's columns as text, so that a whole column can be scanned in little memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from store.files.formats.raw_table import Chunk, RawTable

_TEXT = pa.schema([("cells", pa.string())])
_LINES = pa.schema([("cells", pa.int64())])


class Extent(NamedTuple):
    """A range of bytes in the temporary file."""

    size: int
    start: int


@dataclass(frozen=True)
class _ChunkExtents:
    rows: int
    lines: Extent
    faults: Extent | None
    columns: list[Extent | None]


class ColumnCache:
    """The chunks of one table, in a temporary file, readable one column at a time."""

    def __init__(self) -> None:
        # A file with no name, so that not even a killed process leaves it behind.
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._chunks: list[_ChunkExtents] = []
        self.size = 0
        self.rows = 0

    def __len__(self) -> int:
        return len(self._chunks)

    def append(self, chunk: Chunk) -> None:
        if len(chunk.lines):
            lines = self._write(pa.array(chunk.lines, pa.int64()))
            faults, *columns = (
                None if cells is None or cells.null_count == len(cells) else self._write(cells)
                for cells in (chunk.faults, *chunk.columns)
            )
            self._chunks.append(_ChunkExtents(len(chunk.lines), lines, faults, columns))
            self.rows += len(chunk.lines)
            self._file.flush()

    def lines(self, chunk: int) -> np.ndarray:
        return self._read(self._chunks[chunk].lines, _LINES).to_numpy()

    def faults(self, chunk: int) -> pa.Array:
        return self._text(chunk, self._chunks[chunk].faults)

    def cells(self, chunk: int, column: int) -> pa.Array:
        columns = self._chunks[chunk].columns
        return self._text(chunk, columns[column] if column < len(columns) else None)

    def _text(self, chunk: int, extent: Extent | None) -> pa.Array:
        return self._read(extent, _TEXT) if extent else pa.nulls(self._chunks[chunk].rows, pa.string())

    def _write(self, cells: pa.Array) -> Extent:
        start = self.size
        self.size += self._file.write(pa.record_batch({"cells": cells}).serialize())
        return Extent(self.size - start, start)

    def _read(self, extent: Extent, schema: pa.Schema) -> pa.Array:
        return pa.ipc.read_record_batch(pa.py_buffer(os.pread(self._file.fileno(), *extent)), schema)[0]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a cached table."""

    raw: RawTable
    cache: ColumnCache
    index: int

    @property
    def name(self) -> str:
        return self.raw.names[self.index] or f"column_{self.index + 1}"

    def cells(self, chunk: int) -> pa.Array:
        return self.cache.cells(chunk, self.index)

    def chunks(self) -> Iterator[pa.Array]:
        return map(self.cells, range(len(self.cache)))

    def head(self, count: int) -> list[str]:
        """The first cells that are not blank."""
        for cells in self.chunks():
            if found := [text for cell in cells.drop_null()[: count + 1000].to_pylist() if (text := cell.strip())]:
                return found[:count]
        return []
