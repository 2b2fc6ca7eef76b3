"""Who may do what. The admin key may do anything; a dataset's key may read it, or read and write it."""

import hmac
from enum import StrEnum

from fastapi import Request

from service.backend import Backend
from store.domain.errors import ForbiddenError, UnauthorizedError
from store.sql.datasets import check_name
from store.sql.keys import PREFIX, Grant, Role, digest, find_grant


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
    key = _key_of(request)
    if _opens_everything(backend, key):
        backend.rate_limiter.spend(None)
        return None
    if not key:
        raise UnauthorizedError("This server needs a key. Send it as `Authorization: Bearer KEY`.")
    grant = await _grant(backend, key, request.path_params.get("dataset"))
    backend.rate_limiter.spend(grant.key_id)
    if need is Need.ADMIN:
        raise ForbiddenError("This needs the admin key.")
    if need is Need.WRITE and grant.role is not Role.WRITE:
        raise ForbiddenError("This needs a write key, and the key given can only read.")
    return grant


def is_admin(request: Request) -> bool:
    return _opens_everything(request.app.state.backend, _key_of(request))


def _key_of(request: Request) -> str:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else ""


def _opens_everything(backend: Backend, key: str) -> bool:
    admin_key = backend.settings.admin_key
    if admin_key is None:
        return not key.startswith(PREFIX)
    return hmac.compare_digest(digest(key), digest(admin_key.get_secret_value()))


async def _grant(backend: Backend, key: str, dataset_name: str | None) -> Grant:
    grant = await find_grant(backend.db, key)
    if grant is None:
        raise UnauthorizedError("The key is not known. It may have been revoked.")
    if dataset_name is not None and check_name(dataset_name) != grant.dataset.name:
        raise ForbiddenError("The key belongs to another dataset.")
    return grant
