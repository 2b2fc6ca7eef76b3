"""Writing batches of records as a file that reads back to the same records."""

import io
from collections.abc import Callable, Iterable, Iterator

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from ingest.cells.text import escape
from ingest.options import ExportFormat
from store.domain.batches import TIMES

Batches = Iterable[pa.RecordBatch]

_MOMENT = pa.timestamp("us", "UTC")


def write_file(file_format: ExportFormat, schema: pa.Schema, batches: Batches) -> Iterator[bytes]:
    return filter(None, _WRITERS[file_format](schema, batches))


def _csv(schema: pa.Schema, batches: Batches) -> Iterator[bytes]:
    yield ",".join(map(_heading, schema.names)).encode() + b"\n"
    for batch in batches:
        columns = [escape(cells) if cells.type == pa.string() else cells for cells in batch.columns]
        text = io.BytesIO()
        # Arrow quotes all text, so a spreadsheet that splits at semicolons finds no formula inside a cell either.
        rows = _with_iso_times(pa.record_batch(columns, schema=schema))
        pyarrow.csv.write_csv(rows, text, pyarrow.csv.WriteOptions(include_header=False))
        yield text.getvalue()


def _heading(name: str) -> str:
    """A column may be named after a feature, which is a user's text."""
    if name.isascii() and name.isidentifier():
        return name
    return '"{}"'.format(escape(pa.array([name]))[0].as_py().replace('"', '""'))


def _json_lines(schema: pa.Schema, batches: Batches) -> Iterator[bytes]:
    for batch in batches:
        records = _with_iso_times(batch).to_pylist()
        if "features" in schema.names:
            records = [record | {"features": orjson.Fragment(record["features"])} for record in records]
        yield b"".join(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records)


def _parquet(schema: pa.Schema, batches: Batches) -> Iterator[bytes]:
    schema = pa.schema(field.with_type(_MOMENT) if field.name in TIMES else field for field in schema)
    sink = _DrainableBuffer()
    with pq.ParquetWriter(sink, schema) as writer:
        for batch in batches:
            writer.write_batch(batch.cast(schema))
            yield sink.take()
    yield sink.take()


class _DrainableBuffer(io.BytesIO):
    """A write buffer that `take` empties. Arrow keeps count of the file position itself."""

    def take(self) -> bytes:
        written = self.getvalue()
        self.seek(0)
        self.truncate()
        return written


def _with_iso_times(batch: pa.RecordBatch) -> pa.RecordBatch:
    for index, name in enumerate(batch.schema.names):
        if name in TIMES:
            spaced = batch[name].cast(pa.timestamp("us")).cast(pa.string())
            iso = pc.replace_substring(pc.replace_substring(spaced, " ", "T"), ".000000", "")
            batch = batch.set_column(index, name, pc.binary_join_element_wise(iso, "Z", ""))
    return batch


_WRITERS: dict[ExportFormat, Callable[[pa.Schema, Batches], Iterator[bytes]]] = {
    ExportFormat.CSV: _csv,
    ExportFormat.JSONL: _json_lines,
    ExportFormat.PARQUET: _parquet,
}
