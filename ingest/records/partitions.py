"""Bringing each user's rows together, wherever they stand in a file, in memory that does not grow with the file."""

from collections.abc import Iterable, Iterator
from zlib import crc32

import numpy as np
import pyarrow as pa

from ingest.formats.spool import Extent, Spool

ROWS_PER_PARTITION = 50_000


def by_user(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Regroup batches, of at most `rows` rows in all, so that one has all the rows of a user, in their order."""
    count = max(1, -(-rows // ROWS_PER_PARTITION))
    spool = Spool()
    extents: list[list[Extent]] = [[] for _ in range(count)]
    for batch in batches:
        schema = batch.schema
        users = batch["user_id"].fill_null("").cast(pa.binary()).dictionary_encode()
        partitions = np.array([crc32(user) % count for user in users.dictionary.to_pylist()])[users.indices.to_numpy()]
        for partition in np.unique(partitions):
            extents[partition].append(spool.write(batch.take(np.flatnonzero(partitions == partition)).serialize()))
    for own in filter(None, extents):
        yield pa.concat_batches([spool.read_batch(extent, schema) for extent in own])
