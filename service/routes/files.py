"""Routes that import and export files, and undo an import."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from fastapi import Query, Request
from fastapi.responses import StreamingResponse

from ingest import exports, imports
from ingest.options import ExportFormat
from service.experiments.exports import export_lists
from service.http.access import Access, requires
from service.http.bodies import UPLOAD_CONTENT, Upload
from service.http.dependencies import DatasetName, Db, ExistingDataset, ThisBackend
from service.http.query_forms import QueryForm
from service.http.replies import add_warning
from service.http.routing import guarded_router
from service.schemas.recommendations import ExportRequest
from service.schemas.records import ExportQuery, ImportList, ImportQuery
from store.domain.errors import UnavailableError
from store.domain.kinds import Kind
from store.journal import records
from store.journal.attempts import fail_silent_imports
from store.sql.audit import record_export
from store.writing import undoing

router = guarded_router("Files")

_MEDIA_TYPES = {
    ExportFormat.CSV: "text/csv",
    ExportFormat.JSONL: "application/x-ndjson",
    ExportFormat.PARQUET: "application/vnd.apache.parquet",
}
_LISTS_QUERY = QueryForm(ExportRequest)
_WARNINGS_SHOWN = 3
_FILE: dict[int | str, dict[str, Any]] = {200: {"content": {name: {} for name in _MEDIA_TYPES.values()}}}


@router.post("/imports", openapi_extra={"requestBody": {"required": True, "content": UPLOAD_CONTENT}})
def import_file(
    name: DatasetName, db: Db, query: Annotated[ImportQuery, Query()], upload: Upload
) -> imports.ImportReport:
    """Import the file that is the request's body: all of it, or nothing.

    To take missing columns from a second file, send a multipart form with the parts `file` and `join`.

    A refusal is a 422 that also has `option`, the parameter that would settle the matter, and the `columns` and
    `errors` that are known.
    """
    options = replace(query.options(), join=upload.join, filename=query.filename or upload.name)
    return imports.import_file(db, name, upload.file, options, dry_run=query.dry_run, import_id=query.import_id)


@router.get("/imports")
def list_imports(name: DatasetName, db: Db) -> ImportList:
    """List the imports of the last 7 days, up to 100 and as many that failed. A feed's runs are not among them."""
    return ImportList(imports=records.list_imports(db, name))


@router.get("/imports/{import_id}")
def get_import(name: DatasetName, db: Db, import_id: str) -> records.ImportRecord:
    """Look up how an import ended. It is known once its whole file has arrived.

    One whose process has died is found to have `failed` in about half a minute.
    """
    with suppress(UnavailableError):
        fail_silent_imports(db, name)
    return records.get_import(db, name, import_id)


@router.post("/imports/{import_id}/undo")
def undo_import(dataset: ExistingDataset, db: Db, import_id: str) -> records.ImportRecord:
    """Take away what an import added, and put back what it changed or replaced.

    All that was written or deleted since stays so: an event or an edge as a whole, and a user or an item field by
    field. The users and items that the import made go, unless something else has named them since.

    The answer is 409 while `undo_first` names a later import of some of the same records. A large import is undone in
    steps, and other imports get 409 meanwhile. If the process dies, a retry or a worker finishes it.

    A model keeps what it has learned, so train again. One that may hold a user who goes is treated as after an erasure.
    """
    undoing.undo_import(db, dataset, import_id)
    return records.get_import(db, dataset.name, import_id)


@router.get(
    "/exports/recommendations", response_class=StreamingResponse, responses=_FILE, openapi_extra=_LISTS_QUERY.openapi
)
def export_recommendations(request: Request, dataset: ExistingDataset, backend: ThisBackend) -> StreamingResponse:
    """Stream users' lists, a row for each user and rank, all from one model.

    A `placement` adds the columns `variant`, `recommendation_id` and `summary`. The id is filled in only with `log`.
    `explain` adds `summary`. `fields` adds a column for each feature, with lists parted by `|`, or in JSON Lines an
    object `features`.
    """
    return export_recommendations_for(dataset, backend, _LISTS_QUERY.read(request.query_params))


@router.post(
    "/exports/recommendations", response_class=StreamingResponse, responses=_FILE, openapi_extra=requires(Access.READ)
)
def export_recommendations_for(
    dataset: ExistingDataset, backend: ThisBackend, body: ExportRequest
) -> StreamingResponse:
    """The same, for more users than a URL can name."""
    export = export_lists(backend.list_server(dataset, body, body.placement, logs=body.log), body)
    record_export(backend.db, dataset.id, "recommendations")
    response = _download("recommendations", ExportFormat(body.format), export.pieces)
    for warning in export.warnings[:_WARNINGS_SHOWN]:
        add_warning(response, warning)
    return response


@router.get("/exports/{kind}", response_class=StreamingResponse, responses=_FILE)
def export_file(
    dataset: ExistingDataset, db: Db, kind: Kind, query: Annotated[ExportQuery, Query()]
) -> StreamingResponse:
    """Stream one kind of record as a file that imports back to the same data. It takes its listing's filters.

    Features are one column of JSON. Columns such as `basket_id` and `available` appear only if the dataset has a use
    for them. In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    pieces = exports.export_file(db, dataset, kind, query.format, query.conditions(dataset, kind))
    record_export(db, dataset.id, kind.value)
    return _download(kind.table_name, query.format, pieces)


def _download(name: str, file_format: ExportFormat, pieces: Iterator[bytes]) -> StreamingResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.{file_format}"'}
    return StreamingResponse(pieces, 200, headers, _MEDIA_TYPES[file_format])
