"""Routes that import and export files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

from fastapi import Query
from fastapi.responses import StreamingResponse

from service.http.bodies import UPLOAD_CONTENT, Upload
from service.http.dependencies import DatasetName, Db, ExistingDataset, Models
from service.http.routing import guarded_router
from service.recommender.context import ServingContext
from service.recommender.exports import export_lists
from service.schemas.recommendations import K
from service.schemas.records import ImportQuery
from store.domain.kinds import Kind
from store.files import exports, imports
from store.files.options import ExportFormat

router = guarded_router("Files")

_MEDIA_TYPES = {
    ExportFormat.CSV: "text/csv",
    ExportFormat.JSONL: "application/x-ndjson",
    ExportFormat.PARQUET: "application/vnd.apache.parquet",
}
_FILE: dict[int | str, dict[str, Any]] = {200: {"content": {name: {} for name in _MEDIA_TYPES.values()}}}


@router.post("/imports", openapi_extra={"requestBody": {"required": True, "content": UPLOAD_CONTENT}})
def import_file(
    name: DatasetName, db: Db, query: Annotated[ImportQuery, Query()], upload: Upload
) -> imports.ImportReport:
    """Import the file that is the request's body: all of it, or nothing.

    To take missing columns from a second file, send a multipart form with the parts `file` and `join`.
    """
    options = replace(query.options(), join=upload.join, filename=query.filename or upload.name)
    return imports.import_file(db, name, upload.file, options, dry_run=query.dry_run)


@router.get("/exports/recommendations", response_class=StreamingResponse, responses=_FILE)
def export_recommendations(
    dataset: ExistingDataset, models: Models, k: K = 10, format: ExportFormat = ExportFormat.CSV
) -> StreamingResponse:
    """Stream every user's best items, a row for each user and rank, all from one model."""
    return _download("recommendations", format, export_lists(ServingContext.of(models, dataset), k, format))


@router.get("/exports/{kind}", response_class=StreamingResponse, responses=_FILE)
def export_file(
    dataset: ExistingDataset, db: Db, kind: Kind, format: ExportFormat = ExportFormat.CSV
) -> StreamingResponse:
    """Stream one kind of record as a file that imports back to the same data."""
    return _download(kind.table_name, format, exports.export_file(db, dataset, kind, format))


def _download(name: str, file_format: ExportFormat, pieces: Iterator[bytes]) -> StreamingResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.{file_format}"'}
    return StreamingResponse(pieces, 200, headers, _MEDIA_TYPES[file_format])
