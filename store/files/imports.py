"""Importing a file into a dataset, all or nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

import orjson
import pyarrow as pa
from pydantic import BaseModel, Field

from store.domain.kinds import Kind
from store.domain.records import from_micros
from store.files.options import ReadOptions
from store.files.reader import Progress, Table, no_progress, open_table
from store.files.report import ColumnReport, RowError
from store.sql.database import Database
from store.sql.datasets import check_name
from store.writing.bulk import write_batches

PREVIEW_ROWS = 5

Record: TypeAlias = dict[str, Any]
"""A record of any kind, as the API takes it in JSON."""


class ImportReport(BaseModel):
    """What an import read from one file, and what it stored."""

    file: str | None = Field(description="The file's name, which an upload does not have.")
    kind: Kind
    format: str = Field(description="csv (with any separator), json, jsonl, parquet or xlsx.")
    encoding: str | None
    separator: str | None
    header: bool = Field(description="Whether the columns have names.")
    dry_run: bool
    rows: int = Field(description="`imported` plus `skipped`. Blank rows do not count.")
    imported: int = Field(description="Rows taken, or on a dry run rows that would be. A repeat replaces its like.")
    skipped: int = Field(description="Bad rows and returns. `warnings` counts them by cause.")
    columns: list[ColumnReport]
    preview: list[Record] = Field(description="The first records, as they were understood.")
    warnings: list[str]
    errors: list[RowError] = Field(description="The first hundred bad rows.")


@dataclass(frozen=True)
class Folder:
    """A folder's importable files with their kinds, and its other entries."""

    files: list[tuple[Path, Kind]]
    skipped: list[Path]


def import_file(
    db: Database,
    dataset_name: str,
    path: Path | IO[bytes],
    options: ReadOptions,
    *,
    dry_run: bool = False,
    progress: Progress = no_progress,
) -> ImportReport:
    """Import one file. A dry run writes nothing, and is refused whenever the import would be."""
    check_name(dataset_name)
    table = open_table(path, options, progress)
    return check_table(table, progress) if dry_run else import_table(db, dataset_name, table, progress)


def check_table(table: Table, progress: Progress = no_progress) -> ImportReport:
    preview: list[Record] = []
    imported = sum(map(len, _previewed(table, preview, progress)))
    return _report(table, imported, preview, dry_run=True)


def import_table(db: Database, dataset_name: str, table: Table, progress: Progress = no_progress) -> ImportReport:
    preview: list[Record] = []

    def batches() -> Iterator[pa.RecordBatch]:
        yield from _previewed(table, preview, progress)
        progress("Storing", 0)

    return _report(table, write_batches(db, dataset_name, table.kind, batches()), preview, dry_run=False)


def files_in(folder: Path) -> Folder:
    """Sort a folder's entries into the files named for a kind of record and the rest."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    # An export of no records as JSON Lines is an empty file.
    usable = [path for path in paths if path.is_file() and (path.stat().st_size or path.suffix != ".jsonl")]
    stems = {path: path.name.partition(".")[0].lower().replace("_", "-") for path in usable}
    files = [(path, kind) for kind in Kind for path in usable if stems[path] == kind]
    return Folder(files, [path for path in paths if path not in dict(files)])


def _previewed(table: Table, preview: list[Record], progress: Progress) -> Iterator[pa.RecordBatch]:
    for batch in table.batches(progress):
        preview.extend(map(_as_record, batch.slice(0, PREVIEW_ROWS - len(preview)).to_pylist()))
        yield batch


def _as_record(row: Record) -> Record:
    record = {field: value for field, value in row.items() if value is not None}
    if "timestamp" in record:
        record["timestamp"] = from_micros(record["timestamp"]).isoformat().replace("+00:00", "Z")
    if "features" in record:
        record["features"] = orjson.loads(record["features"])
    return record


def _report(table: Table, imported: int, preview: list[Record], *, dry_run: bool) -> ImportReport:
    return ImportReport(
        file=table.label or None,
        kind=table.kind,
        format=table.raw.format,
        encoding=table.raw.encoding,
        separator=table.raw.separator,
        header=table.raw.has_header,
        dry_run=dry_run,
        rows=table.tracker.rows,
        imported=imported,
        skipped=table.tracker.rows - imported,
        columns=table.columns,
        preview=preview,
        warnings=table.warnings(),
        errors=table.tracker.errors,
    )
