"""Importing files into a dataset, all or nothing."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, TypeAlias

import orjson
import pyarrow as pa
from pydantic import BaseModel, Field

from ingest.formats.parts import Input
from ingest.options import ReadOptions
from ingest.reader import Table, open_table
from ingest.report import ColumnReport, RowError
from ingest.stored.coverage import coverage_warnings
from ingest.stored.order_refunds import with_order_refunds
from ingest.stored.titles import sparing_titles
from ingest.tables.loading import Progress, no_progress
from store.domain.batches import EARLIER_KEYS
from store.domain.kinds import Kind
from store.domain.records import from_micros
from store.sql.database import Database
from store.sql.datasets import check_name
from store.writing.bulk import Load, write_loads

PREVIEW_ROWS = 5

Record: TypeAlias = dict[str, Any]
"""A record of any kind, as the API takes it in JSON."""

# Links come before users and items, which is the order in which every writer takes its locks.
_WRITE_ORDER = (Kind.INTERACTIONS, Kind.USER_EDGES, Kind.ITEM_EDGES, Kind.USERS, Kind.ITEMS)


class ImportReport(BaseModel):
    """What an import read from one file, and what it stored."""

    file: str | None = Field(description="The file's name, which an upload has only if it gives `filename`.")
    kind: Kind
    format: str = Field(description="csv (with any separator), json, jsonl, parquet, xlsx or xml.")
    encoding: str | None
    separator: str | None
    header: bool = Field(description="Whether the columns have names.")
    dry_run: bool
    rows: int = Field(description="`imported` plus `skipped`. Each product in an event's list is a row.")
    imported: int = Field(description="Rows taken, or on a dry run rows that would be. A repeat replaces its like.")
    skipped: int = Field(description="Bad rows, fees and events with no item. `warnings` counts them by cause.")
    guest_orders: int = Field(description="Orders with no buyer, each of which became a user of its own.")
    items_described: int = Field(description="Items to which a file of interactions gave a title, a price or the like.")
    items_absent: int = Field(0, description="With `replace`, the catalogue's items that it made unavailable.")
    columns: list[ColumnReport]
    preview: list[Record] = Field(description="The first records, as they were understood.")
    warnings: list[str]
    errors: list[RowError] = Field(description="The first hundred bad rows.")


def import_file(
    db: Database,
    dataset_name: str,
    source: Input,
    options: ReadOptions,
    *,
    dry_run: bool = False,
    progress: Progress = no_progress,
) -> ImportReport:
    """Import one file. A dry run writes nothing, and is refused whenever the import would be."""
    check_name(dataset_name)
    table = open_table(source, options, progress)
    return import_tables(db, dataset_name, [table], dry_run=dry_run, progress=progress)[0]


def import_tables(
    db: Database, dataset_name: str, tables: Sequence[Table], *, dry_run: bool = False, progress: Progress = no_progress
) -> list[ImportReport]:
    """Store the records of all the tables in one transaction, and report on each."""
    warnings = coverage_warnings(db, dataset_name, tables)
    reports = (
        [check_table(table, progress) for table in tables] if dry_run else _store(db, dataset_name, tables, progress)
    )
    for table, report in zip(tables, reports, strict=True):
        report.warnings += warnings.get(table, [])
    return reports


def check_table(table: Table, progress: Progress = no_progress) -> ImportReport:
    """Read a table's records and store nothing."""
    preview: list[Record] = []
    for _ in _previewed(table, preview, progress):
        pass
    return _report(table, preview, dry_run=True)


def _store(db: Database, dataset_name: str, tables: Sequence[Table], progress: Progress) -> list[ImportReport]:
    previews: dict[Table, list[Record]] = {table: [] for table in tables}

    def batches_of(table: Table) -> Iterator[pa.RecordBatch]:
        batches = _previewed(table, previews[table], progress)
        feature = table.layout.title_feature
        return sparing_titles(db, dataset_name, feature, batches) if feature else batches

    def loads() -> Iterator[Load]:
        for kind in _WRITE_ORDER:
            if own := [table for table in tables if table.kind is kind]:
                batches = with_order_refunds(db, dataset_name, own, chain.from_iterable(map(batches_of, own)))
                yield Load(kind, batches, is_catalogue=kind is Kind.ITEMS)
        # A catalogue knows titles and prices better than an order does.
        for table in tables:
            if table.converter.item_details:
                yield Load(Kind.ITEMS, table.converter.item_batches(), only_fills=True)
        progress("Storing", 0)

    write_loads(db, dataset_name, loads())
    return [_report(table, previews[table], dry_run=False) for table in tables]


def _previewed(table: Table, preview: list[Record], progress: Progress) -> Iterator[pa.RecordBatch]:
    for batch in table.batches(progress, earlier_keys=True):
        preview.extend(map(_as_record, batch.slice(0, PREVIEW_ROWS - len(preview)).to_pylist()))
        yield batch


def _as_record(row: Record) -> Record:
    record = {field: value for field, value in row.items() if value is not None and field not in EARLIER_KEYS}
    if "timestamp" in record:
        record["timestamp"] = from_micros(record["timestamp"]).isoformat().replace("+00:00", "Z")
    if "features" in record:
        record["features"] = orjson.loads(record["features"])
    return record


def _report(table: Table, preview: list[Record], *, dry_run: bool) -> ImportReport:
    tracker = table.tracker
    return ImportReport(
        file=table.label or None,
        kind=table.kind,
        format=table.raw.format,
        encoding=table.raw.encoding,
        separator=table.raw.separator,
        header=table.raw.has_header,
        dry_run=dry_run,
        rows=tracker.rows,
        imported=tracker.rows - tracker.skipped,
        skipped=tracker.skipped,
        guest_orders=len(table.converter.guests),
        items_described=len(table.converter.item_details),
        columns=table.columns,
        preview=preview,
        warnings=table.warnings(),
        errors=tracker.errors,
    )
