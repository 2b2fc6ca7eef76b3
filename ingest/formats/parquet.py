"""Parquet. Its values are spelt as text, so that they are read by the same rules as those of any other file."""

from collections.abc import Iterator
from typing import IO, Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ingest.formats.compression import check_unpacked, size_of, unpacked_limit
from ingest.formats.grid import CELLS_PER_CHUNK
from ingest.formats.raw_table import TOO_MANY_VALUES, Chunk, RawTable, check_width, text_array
from ingest.options import ReadOptions
from ingest.report import FileError
from store.domain.limits import MAX_FILE_VALUES

_BYTES_PER_CHUNK = 2**22
_CORRUPTION_ERRORS = (pa.ArrowException, OSError, ValueError, OverflowError)


def read_parquet(file: IO[bytes], options: ReadOptions) -> RawTable:
    try:
        metadata = pq.read_metadata(file)
        leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
        # A long text may be stored once for many rows, and is copied to only a few at a time.
        texts = [leaf.path for index, leaf in enumerate(leaves) if _may_repeat_text(metadata, index)]
        table = pq.ParquetFile(file, metadata=metadata, read_dictionary=texts, pre_buffer=False, buffer_size=2**18)
        names = [name for name, _ in _flat_columns(table.schema_arrow.empty_table())]
    except _CORRUPTION_ERRORS as error:
        raise _damaged(error) from None
    check_width(len(names))
    groups = [metadata.row_group(group) for group in range(table.num_row_groups)]
    size = sum(group.total_byte_size for group in groups)
    check_unpacked(size, unpacked_limit(size_of(file)))
    # A million equal values take a few bytes.
    widths = [
        sum(group.column(leaf).num_values for leaf in range(len(leaves))) // max(1, group.num_rows) for group in groups
    ]
    if (width := max(widths, default=0)) > MAX_FILE_VALUES:
        raise FileError(f"a row {TOO_MANY_VALUES}.")
    rows = int(np.clip(_BYTES_PER_CHUNK * metadata.num_rows // max(size, 1), 64, 2**15))
    return RawTable("parquet", names, _chunks(table, min(rows, CELLS_PER_CHUNK // max(1, width))), "row", typed=True)


def _may_repeat_text(metadata: pq.FileMetaData, index: int) -> bool:
    """Whether a column is text with a small dictionary. Reading a large one as indices would hold all of it."""
    leaf = metadata.schema.column(index)
    parts = (metadata.row_group(group).column(index) for group in range(metadata.num_row_groups))
    is_text = leaf.physical_type == "BYTE_ARRAY" and not leaf.max_repetition_level
    return is_text and all(
        part.has_dictionary_page and part.total_uncompressed_size < _BYTES_PER_CHUNK for part in parts
    )


def _chunks(table: pq.ParquetFile, rows: int) -> Iterator[Chunk]:
    line = 1
    try:
        for batch in table.iter_batches(rows, use_threads=False):
            columns = [cells.combine_chunks() for _, cells in _flat_columns(pa.Table.from_batches([batch]))]
            text_bytes = sum(map(_decoded_bytes, columns))
            step = max(1, len(batch) // (1 + text_bytes // _BYTES_PER_CHUNK))
            for start in range(0, len(batch), step):
                lines = np.arange(line + start, line + min(start + step, len(batch)))
                yield Chunk(lines, [_as_text(cells[start : start + step]) for cells in columns])
            line += len(batch)
    except _CORRUPTION_ERRORS as error:
        raise _damaged(error) from None


def _decoded_bytes(cells: pa.Array) -> int:
    """How much text a column has that is stored as indices into its distinct values."""
    if pa.types.is_dictionary(cells.type) and cells.type.value_type in (pa.string(), pa.binary()):
        return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
    return 0


def _flat_columns(table: pa.Table) -> Iterator[tuple[str, pa.ChunkedArray]]:
    for index, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_struct(cells.type):
            for inner, values in _flat_columns(table.select([index]).flatten()):
                yield inner.removeprefix("features.") if name == "features" else inner, values
        else:
            yield name, cells


def _as_text(cells: pa.Array) -> pa.Array:
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _as_text(cells.dictionary_decode())
    if pa.types.is_timestamp(kind):
        moments = cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False).cast(pa.string())
        return pc.replace_substring_regex(moments, r"( 00:00:00)?\.000000$", "")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return _numbers_as_text(cells)
    if pa.types.is_map(kind):
        return text_array(None if pairs is None else dict(pairs) for pairs in cells.to_pylist())
    if pa.types.is_nested(kind):
        if getattr(kind, "value_type", None) == pa.float32():
            cells = cells.cast(pa.list_(pa.string())).cast(pa.list_(pa.float64()))
        return text_array(cells.to_pylist())
    try:
        text = cells.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        return text_array(map(_bytes_as_text, cells.to_pylist()))
    return text


def _numbers_as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_decimal(cells.type):
        return pc.replace_substring_regex(cells.cast(pa.string()), r"\.0+$", "")
    # By way of text, a float32 0.1 stays 0.1.
    distinct = (cells if cells.type == pa.float64() else cells.cast(pa.string()).cast(pa.float64())).dictionary_encode()
    return text_array(distinct.dictionary.to_pylist()).take(distinct.indices)


def _bytes_as_text(value: Any) -> Any:
    if isinstance(value, bytes):
        return str(UUID(bytes=value)) if len(value) == 16 else value.hex()
    return value


def _damaged(error: Exception) -> FileError:
    return FileError(f"the Parquet file is damaged or cut short ({str(error).strip().partition(chr(10))[0]}).")
