"""The one way in which a file becomes batches of records."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from store.batches import SCHEMAS
from store.kinds import Kind


@dataclass(frozen=True)
class ReadOptions:
    kind: Kind | None = None
    skip_bad_rows: bool = False


class Table:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        texts = dict.fromkeys(["user_id", "item_id", "source", "target", "title", "type"], pa.string())
        self._rows = pyarrow.csv.read_csv(path, convert_options=pyarrow.csv.ConvertOptions(column_types=texts))
        names = set(self._rows.column_names)
        by_columns = Kind.USERS if "user_id" in names else Kind.ITEMS if "item_id" in names else Kind.USER_EDGES
        self.kind = options.kind or (Kind.INTERACTIONS if {"user_id", "item_id"} <= names else by_columns)

    def batches(self) -> Iterator[pa.RecordBatch]:
        schema = SCHEMAS[self.kind]
        for batch in self._rows.to_batches():
            columns = {name: batch[name] for name in schema.names if name in batch.schema.names}
            if "features" in schema.names:
                columns["features"] = pa.array(map(_features, batch.drop_columns(list(columns)).to_pylist()))
            if "timestamp" in columns:
                columns["timestamp"] = pc.multiply(columns["timestamp"], 10**6)
            arrays = [columns.get(field.name, pa.nulls(len(batch))).cast(field.type) for field in schema]
            yield pa.record_batch(arrays, schema=schema)


def _features(row: dict[str, object]) -> str:
    named = {name: value for name, value in row.items() if value not in (None, "")}
    split = {name: value.split("|") for name, value in named.items() if isinstance(value, str) and "|" in value}
    return orjson.dumps(named | split).decode()


def open_table(path: Path, options: ReadOptions) -> Table:
    return Table(path, options)
