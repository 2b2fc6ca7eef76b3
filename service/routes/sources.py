"""Routes that set, read and delete sources, and take their senders' webhooks."""

from typing import Annotated

from fastapi import Path, Request, Response
from starlette.concurrency import run_in_threadpool

from ingest.webhooks.receiving import Receipt, note_refusal, receive
from ingest.webhooks.senders import SENDERS
from service.backend import Backend
from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset, ThisBackend
from service.http.preconditions import TAGGED, Expected, ExpectedDataset, ExpectedOrNew, set_tag
from service.http.routing import guarded_router
from service.http.webhooks import NOT_PROVED, ProvedBody, is_ping, parse_webhook, proved_body
from service.schemas.sources import SourceDefinition, SourceList
from store.domain.errors import InvalidError, TooLargeError, UnauthorizedError
from store.sql import audit, sources
from store.sql.datasets import NAME_PATTERN

router = guarded_router("Sources")

SourceName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["shop"])]
_ADMIN = requires(Access.ADMIN)
_SENDERS_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": {}}}}}


@router.get("/sources", openapi_extra=_ADMIN)
def list_sources(dataset: ExistingDataset, db: Db) -> SourceList:
    """List the sources, by name."""
    return SourceList(sources=sources.list_sources(db, dataset))


@router.put("/sources/{name}", responses=TAGGED, openapi_extra=_ADMIN)
def put_source(
    response: Response, dataset: DatasetName, db: Db, name: SourceName, body: SourceDefinition, expected: ExpectedOrNew
) -> sources.Source:
    """Take a sender's webhooks at `/sources/{name}/events`, or change the secret that proves them."""
    source, tag = sources.put_source(db, dataset, name, body.kind, body.secret, expected)
    set_tag(response, tag)
    return source


@router.get("/sources/{name}", responses=TAGGED, openapi_extra=_ADMIN)
def get_source(response: Response, dataset: ExistingDataset, db: Db, name: SourceName) -> sources.Source:
    """Read a source's counts, its last error, and its last events as they were understood."""
    source, tag = sources.get_source(db, dataset, name)
    set_tag(response, tag)
    return source


@router.delete("/sources/{name}", status_code=204, openapi_extra=_ADMIN)
def delete_source(dataset: ExpectedDataset, db: Db, name: SourceName, expected: Expected) -> None:
    """Refuse a source's webhooks from now on. What it has sent stays."""
    sources.delete_source(db, dataset, name, expected)


@router.post("/sources/{name}/events", openapi_extra=requires(Access.SIGNED) | _SENDERS_BODY)
async def receive_webhook(request: Request, dataset: DatasetName, backend: ThisBackend, name: SourceName) -> Receipt:
    """Take a webhook in its sender's own form. It needs no key: the signature is the proof.

    RudderStack signs nothing, and sends the secret as a bearer token. The reply comes after the commit.

    A repeat, or a body with nothing of use, gets 200 and counts as `unused`. A body that cannot all be read gets 200
    with an `error`, since a retry would not help. It counts as `failed`, as does one that is not JSON and gets 422. A
    wrong signature or an unknown source gets 401.
    """
    if not (source := await sources.find_credentials(backend.db, dataset, name)):
        raise UnauthorizedError(NOT_PROVED)
    if await is_ping(request, SENDERS[source.kind]):
        return Receipt(accepted=0)
    return await _take(request, backend, source, await proved_body(request, source))


async def _take(request: Request, backend: Backend, source: sources.Credentials, body: ProvedBody) -> Receipt:
    audit.actor.set(f"source:{source.name}")
    sender = SENDERS[source.kind]
    try:
        webhook = await run_in_threadpool(parse_webhook, request, sender, body.content)
    except (InvalidError, TooLargeError) as error:
        async with backend.write_queue.acquire(source.dataset_name, deletes=False):
            await run_in_threadpool(note_refusal, backend.db, source, str(error))
        raise
    removes_users = sender.removes_users(webhook)
    async with backend.write_queue.acquire(source.dataset_name, deletes=removes_users):
        if removes_users:
            # The lists that those users were shown are merged or erased with them.
            await run_in_threadpool(backend.experiments.flush)
        return await run_in_threadpool(receive, backend.db, source, webhook, body.error)
