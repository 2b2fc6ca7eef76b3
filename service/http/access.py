"""Who may do what. The admin key may do anything; a dataset's key may read it, or read and write it."""

import hmac
from enum import StrEnum

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from service.backend import Backend
from store.errors import ForbiddenError, UnauthorizedError
from store.keys import PREFIX, Grant, Role, digest, find_grant
from store.sql.datasets import look_up_dataset


class Need(StrEnum):
    READ = "read"
    WRITE = "write"
    ADMIN = "admin"


def needs(need: Need) -> dict[str, str]:
    """A route's `openapi_extra`, where it needs other than read for a GET and write for the rest."""
    return {"x-key": need.value}


async def authorize(request: Request, need: Need) -> Grant | None:
    """Return the grant of a dataset's key, or None for a caller who may do anything."""
    backend: Backend = request.app.state.backend
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    key, admin_key = key.strip() if scheme.lower() == "bearer" else "", backend.settings.admin_key
    if admin_key is None and not key.startswith(PREFIX):
        return None
    if not key:
        raise UnauthorizedError("This server needs a key. Send it as `Authorization: Bearer KEY`.")
    if admin_key is not None and hmac.compare_digest(digest(key), digest(admin_key.get_secret_value())):
        return None
    # SQLite answers in microseconds and never makes a reader wait, so a thread would cost more than it saves.
    name = request.path_params.get("dataset")
    grant = _grant(backend, key, name) if backend.db.is_sqlite else await run_in_threadpool(_grant, backend, key, name)
    if need is Need.ADMIN:
        raise ForbiddenError("This needs the admin key.")
    if need is Need.WRITE and grant.role is not Role.WRITE:
        raise ForbiddenError("This needs a write key, and the key given can only read.")
    return grant


def _grant(backend: Backend, key: str, dataset_name: str | None) -> Grant:
    grant = find_grant(backend.db, key)
    if grant is None:
        raise UnauthorizedError("The key is not known. It may have been revoked.")
    if dataset_name is not None:
        dataset = look_up_dataset(backend.db, dataset_name)
        if dataset is None or dataset.id != grant.dataset_id:
            raise ForbiddenError("The key belongs to another dataset.")
    return grant
