"""Bringing each user's rows together, wherever they stand in a file, in memory that does not grow with the file."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from zlib import crc32

import numpy as np
import pyarrow as pa

from ingest.column_cache import Extent

ROWS_PER_PARTITION = 50_000


def by_user(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Regroup batches, of at most `rows` rows in all, so that one has all the rows of a user, in their order."""
    count = -(-rows // ROWS_PER_PARTITION)
    if count <= 1:
        if held := list(batches):
            yield pa.concat_batches(held)
        return
    extents: list[list[Extent]] = [[] for _ in range(count)]
    with tempfile.TemporaryFile() as file:
        for batch in batches:
            schema = batch.schema
            for partition, part in _split(batch, count):
                start = file.tell()
                extents[partition].append(Extent(file.write(part.serialize()), start))
        file.flush()
        for own in filter(None, extents):
            buffers = (pa.py_buffer(os.pread(file.fileno(), *extent)) for extent in own)
            yield pa.concat_batches([pa.ipc.read_record_batch(buffer, schema) for buffer in buffers])


def _split(batch: pa.RecordBatch, count: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    users = batch["user_id"].fill_null("").cast(pa.binary()).dictionary_encode()
    partitions = np.array([crc32(user) % count for user in users.dictionary.to_pylist()])[users.indices.to_numpy()]
    batch = batch.take(np.argsort(partitions, kind="stable"))
    start = 0
    for partition, size in zip(*np.unique(partitions, return_counts=True), strict=True):
        yield partition, batch.slice(start, size)
        start += size
