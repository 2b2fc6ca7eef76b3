"""Who may do what. The admin key may do anything; a dataset's key may read it, or read and write it.

A public key may do only what `service.http.public_keys` allows.
"""

import hmac
from enum import StrEnum
from functools import cache

from fastapi import Request

from service.backend import Backend
from store.domain.errors import ForbiddenError, UnauthorizedError
from store.sql.datasets import check_name
from store.sql.keys import PREFIX, Role, VerifiedKey, digest


class Access(StrEnum):
    """The level of access that a route requires."""

    READ = "read"
    WRITE = "write"
    ADMIN = "admin"
    SIGNED = "none"
    """It takes no key, and checks its sender's signature itself."""


def requires(access: Access) -> dict[str, str]:
    """Return the `openapi_extra` that overrides a route's default access: read for a GET, write for the rest."""
    return {"x-key": access.value}


async def authorize(request: Request, access: Access, *, is_public: bool = False) -> VerifiedKey | None:
    """Check the request's key. Return it if it is a dataset's key, or None if it is the admin's or none is needed.

    A public key is refused unless `is_public`.
    """
    if access is Access.SIGNED:
        return None
    backend: Backend = request.app.state.backend
    in_header = _bearer_token(request)
    key = in_header or _key_in_query(request)
    if _has_admin_access(backend, key):
        backend.rate_limiter.acquire(None)
        return None
    if not key:
        raise UnauthorizedError("This server needs a key. Send it as `Authorization: Bearer KEY`.")
    verified = _checked(await request.state.directory.verify(key), request.path_params.get("dataset"))
    if not in_header:
        _check_key_in_query(request, verified)
    if verified.role is Role.PUBLIC:
        if not is_public:
            raise ForbiddenError("A public key may only ask for public placements and post interactions.")
        return verified
    backend.rate_limiter.acquire(verified.key_id)
    if access is Access.ADMIN:
        raise ForbiddenError("This needs the admin key.")
    if access is Access.WRITE and verified.role is not Role.WRITE:
        raise ForbiddenError("This needs a write key, and the key given can only read.")
    return verified


def is_admin(request: Request) -> bool:
    return _has_admin_access(request.app.state.backend, _bearer_token(request))


def _bearer_token(request: Request) -> str:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else ""


def _key_in_query(request: Request) -> str:
    """A page may put its key in the query, where it needs no preflight."""
    key = request.query_params.get("key", "") if b"key=" in request.scope["query_string"] else ""
    return key if key.startswith(PREFIX) else ""


def _check_key_in_query(request: Request, verified: VerifiedKey) -> None:
    if verified.role is not Role.PUBLIC:
        raise UnauthorizedError("key: only a public key may go in the query. Send `Authorization: Bearer KEY`.")
    # With no preflight, CORS would only keep the reply from the page, and the request would still count.
    origin = request.headers.get("origin", "").lower()
    allowed = request.app.state.backend.settings.cors_origins
    is_own = request.headers.get("sec-fetch-site") == "same-origin" or origin.partition("://")[2] == request.url.netloc
    if origin and not (is_own or origin in allowed or "*" in allowed):
        raise ForbiddenError("Origin: this page may not call whyrec. Name its origin in WHYREC_CORS_ORIGINS.")


def _has_admin_access(backend: Backend, key: str) -> bool:
    admin_key = backend.settings.admin_key
    if admin_key is None:
        return not key.startswith(PREFIX)
    return hmac.compare_digest(digest(key), _admin_digest(admin_key.get_secret_value()))


_admin_digest = cache(digest)


def _checked(verified: VerifiedKey | None, dataset_name: str | None) -> VerifiedKey:
    if verified is None:
        raise UnauthorizedError("The key is not known. It may have been revoked.")
    if dataset_name is not None and dataset_name != verified.dataset.name:
        check_name(dataset_name)
        raise ForbiddenError("The key belongs to another dataset.")
    return verified
