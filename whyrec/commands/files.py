"""`whyrec import`, `whyrec export` and `whyrec user-data`."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from ingest.options import ExportFormat, ReadOptions
from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.domain.limits import MAX_K
from whyrec.commands.file_options import reads_files
from whyrec.commands.options import (
    DEFAULT_DATASET,
    DatasetOption,
    JsonOption,
    OutputOption,
    checked_id,
    command_settings,
    database,
    validating,
)
from whyrec.output.reports import show_report
from whyrec.output.terminal import print_json, progress_bar, say, warn

if TYPE_CHECKING:
    from store.reading.record_filters import RecordFilter

_Exported = Literal["interactions", "users", "items", "user-edges", "item-edges", "recommendations"]


@reads_files()
def import_files(
    reading: ReadOptions,
    paths: Annotated[list[Path], Argument(metavar="PATH", help="Files, folders of files, or folders of parts.")],
    dry_run: Annotated[
        bool,
        Option("--dry-run", help="Check and report, but store nothing. It is refused whenever the import would be."),
    ] = False,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: JsonOption = False,
) -> None:
    """Import interactions, users, items or edges from files.

    Several files are imported together, all or nothing. An option that names a column applies to the files that have
    it.

    In a folder, a file named for a kind, such as items.csv, is the only one of that kind. Interactions named holdout,
    test or validation are left out. A folder of parts is one table.
    """
    from ingest.folders import open_tables
    from ingest.imports import check_tables, import_tables
    from store.journal.attempts import attempting
    from store.sql.datasets import check_name
    from store.writing.undoing import tend_imports

    with database() as db, progress_bar() as show:
        check_name(dataset)
        tables = open_tables(paths, reading, show, warn)
        if dry_run:
            reports = check_tables(db, dataset, tables, show)
        else:
            # There may be no worker to do it.
            tend_imports(db, dataset)
            with attempting(db, dataset, None, [table.label for table in tables]) as attempt:
                reports = import_tables(db, dataset, tables, attempt=attempt, progress=show)
    if as_json:
        dumped = [report.model_dump(mode="json") for report in reports]
        print_json(dumped if len(dumped) > 1 else dumped[0])
    else:
        for report in reports:
            show_report(report)
        if not dry_run:
            named = "" if dataset == DEFAULT_DATASET else f" --dataset {dataset}"
            say(f"To undo this: whyrec imports undo {reports[0].import_id}{named}")


def export(
    kind: Annotated[_Exported, Argument(metavar="KIND", help=f"{', '.join(Kind)} or recommendations.")],
    file_format: Annotated[ExportFormat | None, Option("--format", help="As the output is named, or else csv.")] = None,
    output: OutputOption = None,
    where: Annotated[
        list[str] | None, Option(metavar="FIELD=VALUE", help="Only the records that match, such as user_id=ann.")
    ] = None,
    k: Annotated[int | None, Option("--k", min=1, max=MAX_K, help="Recommendations for each user; else 10.")] = None,
    placement: Annotated[
        str | None, Option("--placement", help="The recommendations of this placement, with their summaries.")
    ] = None,
    users: Annotated[
        Path | None, Option("--users", help="Recommendations for these users alone: a file with an id on each line.")
    ] = None,
    fields: Annotated[
        list[str] | None, Option("--field", help="An item feature to add to recommendations. May be repeated.")
    ] = None,
    explain: Annotated[bool, Option("--explain", help="Add each recommendation's summary.")] = False,
    log: Annotated[bool, Option("--log", help="Log the placement's lists as shown.")] = False,
    dataset: DatasetOption = DEFAULT_DATASET,
    as_json: Annotated[bool, Option("--json", help="The same as --format jsonl.")] = False,
) -> None:
    """Write records or recommendations as a file.

    An export of records imports back to the same data. Edges need --kind for that, or a name such as user_edges.csv.
    In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front, which an import takes off.

    Recommendations have a row for each user and rank, all from the model that was active when the export began.
    """
    file_format = file_format or (ExportFormat.JSONL if as_json else _format_of(output))
    on_screen = output is None and sys.stdout.isatty()
    if on_screen and file_format is ExportFormat.PARQUET:
        raise InvalidError("Parquet cannot be shown on a terminal. Give --output FILE.")
    for_lists = {"k": k, "placement": placement, "users": users, "field": fields, "explain": explain, "log": log}
    given = {name: value for name, value in for_lists.items() if value not in (None, False, [])}
    if given and kind != "recommendations":
        raise InvalidError(f"--{next(iter(given))} is for recommendations, not for {kind}.")
    if where and kind == "recommendations":
        raise InvalidError("--where is for records. Choose whose recommendations to export with --users.")
    with progress_bar(not on_screen) as show, ExitStack() as stack:
        if kind == "recommendations":
            pieces = _lists(stack, dataset, given | {"format": file_format.value})
        else:
            pieces = _records(stack, dataset, Kind(kind), _record_filter(Kind(kind), where or ()), file_format, show)
        write_output(pieces, output)


def user_data(
    user: Annotated[str, Argument(metavar="USER", help="The user's id.")],
    output: OutputOption = None,
    dataset: DatasetOption = DEFAULT_DATASET,
) -> None:
    """Write all that is held on one person, as JSON."""
    from store.impressions.user_data import export_user_data
    from store.sql.datasets import get_dataset

    with database() as db:
        write_output(export_user_data(db, get_dataset(db, dataset), checked_id(user, "USER")), output)


def _format_of(output: Path | None) -> ExportFormat:
    try:
        return ExportFormat(output.suffix[1:].lower()) if output and output.suffix else ExportFormat.CSV
    except ValueError:
        raise InvalidError(f"{output} is not named .{', .'.join(ExportFormat)}. Choose one with --format.") from None


def _lists(stack: ExitStack, name: str, given: dict[str, Any]) -> Iterator[bytes]:
    from service.backend import open_backend
    from service.experiments.exports import export_lists
    from service.schemas.recommendations import ExportRequest
    from store.sql.audit import record_export
    from store.sql.datasets import get_dataset

    user_ids = _lines_of(given.pop("users")) if "users" in given else None
    with validating():
        request = ExportRequest(user_ids=user_ids, fields=given.pop("field", None), **given)
    backend = stack.enter_context(open_backend(command_settings()))
    server = backend.list_server(get_dataset(backend.db, name), request, request.placement, logs=request.log)
    lists = export_lists(server, request)
    record_export(backend.db, server.dataset.id, "recommendations")
    for warning in lists.warnings:
        warn(warning)
    return lists.pieces


def _lines_of(path: Path) -> list[str]:
    try:
        return [line for line in path.read_text("utf-8-sig").split("\n") if line]
    except OSError as error:
        raise InvalidError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InvalidError(f"{path} is not UTF-8 text.") from None


def _record_filter(kind: Kind, where: Sequence[str]) -> "RecordFilter":
    from store.reading.record_filters import FILTERS, RecordFilter

    given: dict[str, str] = {}
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals or name not in FILTERS[kind] or name in given:
            raise InvalidError(f"--where {condition}: write FIELD=VALUE, once each for {', '.join(FILTERS[kind])}.")
        given[name] = value
    with validating("--where "):
        return RecordFilter.model_validate(given, strict=False)


def _records(
    stack: ExitStack,
    name: str,
    kind: Kind,
    which: "RecordFilter",
    file_format: ExportFormat,
    show: Callable[[str, float], None],
) -> Iterator[bytes]:
    from ingest.exports import export_file
    from store.sql.audit import record_export
    from store.sql.datasets import count_records, get_dataset

    db = stack.enter_context(database())
    dataset = get_dataset(db, name)
    conditions = which.conditions(dataset, kind)
    total = max(count_records(db, dataset)[kind.table_name], 1)
    record_export(db, dataset.id, kind.value)
    return export_file(db, dataset, kind, file_format, conditions, lambda rows: show("Writing", rows / total))


def write_output(pieces: Iterable[bytes], output: Path | None) -> None:
    """Write to a file, or else to standard output."""
    try:
        _write(pieces, output)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidError(f"Cannot write {output or 'the export'}: {error.strerror}.") from None


def _write(pieces: Iterable[bytes], output: Path | None) -> None:
    """A file is replaced only by a whole export. A pipe or a device is written to, and never replaced."""
    if output is None:
        sys.stdout.buffer.writelines(pieces)
    elif output.exists() and not output.is_file():
        with output.open("wb") as file:
            file.writelines(pieces)
    else:
        target = output.resolve()
        partial = target.with_name(f".whyrec-export-{os.getpid()}")
        try:
            with partial.open("wb") as file:
                if target.exists():
                    partial.chmod(target.stat().st_mode)
                file.writelines(pieces)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
