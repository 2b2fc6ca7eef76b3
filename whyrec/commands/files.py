"""`whyrec import` and `whyrec export`."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from store.errors import InvalidError
from store.files.options import DateOrder, DecimalMark, ExportFormat, ReadOptions
from store.kinds import Kind
from store.limits import MAX_K
from whyrec.commands.options import DEFAULT_DATASET, DatasetOption, JsonOption, command_settings, database
from whyrec.commands.terminal import print_json, print_table, progress_bar, say, warn

if TYPE_CHECKING:
    from store.imports import ImportReport
    from store.sql.database import Database

_Exported = Literal["interactions", "users", "items", "user-edges", "item-edges", "recommendations"]


def import_files(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files, or folders of them.")],
    kind: Annotated[Kind | None, Option(help="The kind of record. Told from the columns, if left out.")] = None,
    column: Annotated[list[str] | None, Option(metavar="FIELD=NAME", help="Which column holds a field.")] = None,
    ignore: Annotated[list[str] | None, Option(metavar="NAME", help="Leave a column out.")] = None,
    as_text: Annotated[list[str] | None, Option(metavar="NAME", help="Keep a feature's cells as text.")] = None,
    skip_bad_rows: Annotated[bool, Option("--skip-bad-rows", help="Take the good rows and count the bad.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Check and report, but store nothing.")] = False,
    exact_ids: Annotated[bool, Option("--exact-ids", help="Take ids exactly as they are written.")] = False,
    header: Annotated[bool | None, Option("--header/--no-header", help="Whether the first row is names.")] = None,
    separator: Annotated[str | None, Option(help="Up to three characters, or tab or space.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1250.")] = None,
    date_order: Annotated[DateOrder | None, Option(help="How to read 01/02/2024.")] = None,
    decimal: Annotated[DecimalMark | None, Option(help="How to read 1,234.")] = None,
    part: Annotated[str | None, Option(help="One sheet, file in a zip, or list in a JSON document.")] = None,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Import interactions, users, items or edges from files."""
    columns = column or (), ignore or (), as_text or ()
    options = ReadOptions(
        kind, *columns, skip_bad_rows, exact_ids, header, separator, encoding, date_order, decimal, part
    )
    with database() as db:
        reports = import_paths(db, dataset, paths, options, dry_run)
    if as_json:
        dumped = [report.model_dump(mode="json") for report in reports]
        print_json(dumped if len(dumped) > 1 else dumped[0])
    else:
        for report in reports:
            show_report(report)


def export(
    kind: Annotated[_Exported, Argument(metavar="KIND", help=f"{', '.join(Kind)} or recommendations.")],
    file_format: Annotated[ExportFormat | None, Option("--format", help="As the output is named, or else csv.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="A file, instead of standard output.")] = None,
    k: Annotated[int | None, Option("--k", min=1, max=MAX_K, help="Recommendations for each user; else 10.")] = None,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: Annotated[bool, Option("--json", help="The same as --format jsonl.")] = False,
) -> None:
    """Write one kind of record as a file that imports back to the same data, or every user's recommendations."""
    named = next((known for known in ExportFormat if output and output.suffix == f".{known}"), ExportFormat.CSV)
    file_format = file_format or (ExportFormat.JSONL if as_json else named)
    if kind == "recommendations":
        from service.backend import open_backend
        from service.serving.exports import export_lists

        with open_backend(command_settings()) as backend:
            _write(export_lists(backend.scene(dataset), k or 10, file_format), output)
    elif k is not None:
        raise InvalidError(f"--k is for recommendations, not for {kind}.")
    else:
        from store.exports import export_file
        from store.sql.datasets import get_dataset

        with database() as db:
            _write(export_file(db, get_dataset(db, dataset), Kind(kind), file_format), output)


def _write(pieces: Iterable[bytes], output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.writelines(pieces)
        return
    partial = output.with_name(f".{output.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(output)
    except OSError as error:
        raise InvalidError(f"Cannot write {output}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)


def import_paths(
    db: "Database", dataset: str, paths: Sequence[Path], options: ReadOptions, dry_run: bool = False
) -> list["ImportReport"]:
    """Several files are all checked before any is stored."""
    from store.files.reader import open_table
    from store.imports import check_table, files_in, import_table
    from store.sql.datasets import check_name

    check_name(dataset)
    files: list[tuple[Path, Kind | None]] = []
    for path in paths:
        if not path.is_dir():
            files.append((path, options.kind))
            continue
        folder = files_in(path)
        if not (wanted := [(file, kind) for file, kind in folder.files if options.kind in (None, kind)]):
            raise InvalidError(f"{path} has no file named {'.*, '.join(kind.table_name for kind in Kind)}.*.")
        files += wanted
        for skipped in folder.skipped:
            warn(f"Skipped {skipped.name}: it is not named for a kind of record.")
    with progress_bar() as show:
        tables = [open_table(path, replace(options, kind=kind), show) for path, kind in files]
        checked = [check_table(table, show) for table in tables] if dry_run or len(tables) > 1 else []
        return checked if dry_run else [import_table(db, dataset, table, show) for table in tables]


def show_report(report: "ImportReport") -> None:
    verb = "would import" if report.dry_run else "imported"
    say(f"{report.file}: {verb} {report.imported:,} of {report.rows:,} rows as {report.kind}.")
    columns = ((column.name, column.field or "ignored", column.type, column.note) for column in report.columns)
    print_table(["Column", "Read as", "Type", "Note"], columns)
    for warning in report.warnings:
        say(warning)
    print()
