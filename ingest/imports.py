"""Importing files into a dataset, all or nothing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, TypeAlias

import orjson
import pyarrow as pa
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from ingest.formats.parts import Input
from ingest.options import ReadOptions
from ingest.reader import Table, open_table
from ingest.report import ColumnReport, RowError
from ingest.stored.coverage import coverage_warnings
from ingest.stored.order_refunds import with_order_refunds
from ingest.stored.replacing import WholeCatalogue
from ingest.stored.titles import sparing_titles
from ingest.tables.loading import Progress, no_progress
from store.domain.batches import EARLIER_KEYS, TIMES
from store.domain.errors import ConflictError
from store.domain.kinds import Kind
from store.domain.records import from_micros
from store.journal.attempts import Attempt, StoredAlreadyError, attempting
from store.journal.records import ImportedFile, get_import
from store.sql.database import Database
from store.sql.datasets import check_name
from store.writing.bulk import Load, Undoable, try_replacement, write_loads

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
    import_id: str | None = Field(None, description="By which to look it up or undo it. Null on a dry run.")


def import_file(
    db: Database,
    dataset_name: str,
    source: Input,
    options: ReadOptions,
    *,
    dry_run: bool = False,
    import_id: str | None = None,
    progress: Progress = no_progress,
) -> ImportReport:
    """Import one file. A dry run writes nothing, and is refused whenever the import would be."""
    check_name(dataset_name)
    if dry_run:
        return check_tables(db, dataset_name, [open_table(source, options, progress)], progress)[0]
    with attempting(db, dataset_name, import_id, [options.filename]) as attempt:
        with suppress(StoredAlreadyError):
            if not attempt.is_stored:
                table = open_table(source, options, progress)
                return import_tables(db, dataset_name, [table], attempt=attempt, progress=progress)[0]
        return _report_again(db, dataset_name, attempt, open_table(source, options, progress))


def import_tables(
    db: Database,
    dataset_name: str,
    tables: Sequence[Table],
    *,
    attempt: Attempt | None = None,
    progress: Progress = no_progress,
    before_commit: Callable[[Connection], object] = lambda _: None,
) -> list[ImportReport]:
    """Store the records of all the tables in one transaction, and report on each. With an attempt, it can be undone."""
    whole = _whole_catalogue(tables)
    warnings = coverage_warnings(db, dataset_name, tables)
    previews: dict[Table, list[Record]] = {table: [] for table in tables}

    def reports() -> list[ImportReport]:
        return _completed({table: _report(table, previews[table], dry_run=False) for table in tables}, warnings, whole)

    undoable = Undoable(attempt, lambda: list(map(_as_file, reports()))) if attempt else None
    write_loads(db, dataset_name, _loads(db, dataset_name, previews, whole, progress), before_commit, undoable)
    return [report.model_copy(update={"import_id": attempt and attempt.id}) for report in reports()]


def check_tables(
    db: Database, dataset_name: str, tables: Sequence[Table], progress: Progress = no_progress
) -> list[ImportReport]:
    """Report as `import_tables` would, and be refused whenever it would, but store nothing."""
    whole = _whole_catalogue(tables)
    warnings = coverage_warnings(db, dataset_name, tables)
    reports = {table: check_table(table, progress) for table in tables}
    if whole:
        batches = chain.from_iterable(table.batches(progress) for table in whole.tables)
        try_replacement(db, dataset_name, batches, whole.replacement())
    return _completed(reports, warnings, whole)


def check_table(table: Table, progress: Progress = no_progress) -> ImportReport:
    """Read a table's records and store nothing."""
    preview: list[Record] = []
    for _ in _previewed(table, preview, progress):
        pass
    return _report(table, preview, dry_run=True)


def _whole_catalogue(tables: Sequence[Table]) -> WholeCatalogue | None:
    return WholeCatalogue(tables) if any(table.options.replace for table in tables) else None


def _completed(
    reports: Mapping[Table, ImportReport], warnings: Mapping[Table, list[str]], whole: WholeCatalogue | None
) -> list[ImportReport]:
    """Add what follows from the stored records."""
    for table, found in warnings.items():
        reports[table].warnings += found
    if whole:
        reports[whole.tables[0]].items_absent = whole.absence.absent
    return list(reports.values())


def _as_file(report: ImportReport) -> ImportedFile:
    return ImportedFile(report.file, report.kind, report.imported, report.skipped, report.items_absent)


def _report_again(db: Database, dataset_name: str, attempt: Attempt, table: Table) -> ImportReport:
    """Answer a retry. A report holds cells of its file, so it is not kept, and the file is read again."""
    stored = get_import(db, dataset_name, attempt.id).files
    report = check_table(table).model_copy(
        update={"import_id": attempt.id, "dry_run": False, "items_absent": stored[0].items_absent}
    )
    if stored != [_as_file(report)]:
        raise ConflictError(f"import_id: {attempt.id!r} is the id of another file's import. Give a new one.")
    report.warnings.append("An import with this id was stored already, so this request stored nothing.")
    return report


def _loads(
    db: Database,
    dataset_name: str,
    previews: Mapping[Table, list[Record]],
    whole: WholeCatalogue | None,
    progress: Progress,
) -> Iterator[Load]:
    """Yield the loads of the tables in `previews`, which gets the first records of each."""

    def batches_of(table: Table) -> Iterator[pa.RecordBatch]:
        batches = _previewed(table, previews[table], progress)
        feature = table.layout.title_feature
        return sparing_titles(db, dataset_name, feature, batches) if feature else batches

    for kind in _WRITE_ORDER:
        if not (own := [table for table in previews if table.kind is kind]):
            continue
        batches = with_order_refunds(db, dataset_name, own, chain.from_iterable(map(batches_of, own)))
        if kind is Kind.ITEMS:
            is_export = all(table.raw.is_export for table in own)
            replaces = whole.replacement() if whole else None
            yield Load(kind, batches, is_catalogue=True, is_export=is_export, replaces=replaces)
        else:
            yield Load(kind, batches)
    # A catalogue knows titles and prices better than an order does.
    for table in previews:
        if table.converter.item_details:
            yield Load(Kind.ITEMS, table.converter.item_batches(), only_fills=True)
    progress("Storing", 0)


def _previewed(table: Table, preview: list[Record], progress: Progress) -> Iterator[pa.RecordBatch]:
    for batch in table.batches(progress, earlier_keys=True):
        preview.extend(map(_as_record, batch.slice(0, PREVIEW_ROWS - len(preview)).to_pylist()))
        yield batch


def _as_record(row: Record) -> Record:
    record = {field: value for field, value in row.items() if value is not None and field not in EARLIER_KEYS}
    for field in record.keys() & TIMES:
        record[field] = from_micros(record[field]).isoformat().replace("+00:00", "Z")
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
