"""Routes that give all of one person's data, and the audit log."""

from typing import Annotated

from fastapi import Query
from fastapi.responses import StreamingResponse

from service.http.access import Access, requires
from service.http.dependencies import Db, ExistingDataset, ThisBackend
from service.http.routing import guarded_router
from service.schemas.records import AuditPage, AuditQuery
from store.domain.errors import UnavailableError
from store.domain.records import IdText
from store.impressions.user_data import UserData, export_user_data
from store.sql.audit import list_entries

router = guarded_router("Privacy")


@router.get("/user-data", response_model=UserData)
def get_user_data(
    dataset: ExistingDataset, backend: ThisBackend, user_id: Annotated[IdText, Query()]
) -> StreamingResponse:
    """Stream all that is held on one person. If nothing is, the answer is 404.

    It has every list of the server that answers, and those of other servers within a second.
    """
    if not backend.experiments.flush():
        raise UnavailableError("The database is busy, so the latest lists are not stored yet. Try again.")
    pieces = export_user_data(backend.db, dataset, user_id)
    return StreamingResponse(pieces, headers={"Cache-Control": "no-store"}, media_type="application/json")


@router.get("/audit", openapi_extra=requires(Access.ADMIN))
def list_audit(dataset: ExistingDataset, db: Db, query: Annotated[AuditQuery, Query()]) -> AuditPage:
    """List the changes of settings, placements, keys, sources, feeds and models, and each undo, erasure and export.

    The newest come first, and 100,000 of each action are kept. The log is deleted with its dataset.
    """
    entries, next_cursor = list_entries(db, dataset.id, query.limit, query.cursor)
    return AuditPage(entries=entries, next_cursor=next_cursor)
