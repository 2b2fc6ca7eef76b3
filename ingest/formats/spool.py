"""A temporary file, for what an import cannot hold in memory."""

import os
import tempfile
import weakref
from typing import NamedTuple

import pyarrow as pa


class Extent(NamedTuple):
    """A range of bytes in a spool."""

    size: int
    start: int


class Spool:
    """Pieces that are written one after another, and read back in any order."""

    def __init__(self) -> None:
        # A file with no name, so that not even a killed process leaves it behind.
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0

    def write(self, piece: bytes | pa.Buffer) -> Extent:
        extent = Extent(self._file.write(piece), self.size)
        self._file.flush()
        self.size += extent.size
        return extent

    def read(self, extent: Extent) -> bytes:
        return os.pread(self._file.fileno(), *extent)

    def read_batch(self, extent: Extent, schema: pa.Schema) -> pa.RecordBatch:
        """Read what `RecordBatch.serialize` gave."""
        return pa.ipc.read_record_batch(pa.py_buffer(self.read(extent)), schema)
