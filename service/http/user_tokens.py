"""User tokens: JWTs by which a shop's server vouches that a page acts for one user.

A token is signed with a secret that is derived from the key that made it and from the dataset's random `uid`. So every
process can check it with no setting, it ends with that key, and it is no help in guessing a weak admin key.
"""

import hmac
import re
import time
from typing import NamedTuple

import jwt

from store.domain.errors import UnauthorizedError
from store.domain.settings import Settings
from store.impressions.departures import was_erased_since
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.keys import Role, digest, stored_key

TOKEN_HEADER = "X-Whyrec-User-Token"
_ALGORITHM = "HS256"
_ADMIN = "admin"
_KEY_ID = re.compile(rf"{_ADMIN}|[0-9a-f]{{12}}")
_ADVICE = "Make a new one with POST /user-tokens."
_INVALID = f"{TOKEN_HEADER}: the token is not one of this dataset's, or its key has been revoked. {_ADVICE}"


class TokenHolder(NamedTuple):
    """The user whom a valid token names, and whether it may post their events."""

    user_id: str
    may_write: bool


class _Signer(NamedTuple):
    secret: bytes
    may_write: bool


async def make_token(
    db: Database, settings: Settings, dataset: Dataset, key_id: str | None, user_id: str, seconds: int
) -> str:
    """Return a token for one user. A `key_id` of None stands for admin access."""
    key_id = key_id or _ADMIN
    signer = await _signer(db, settings, dataset, key_id)
    if signer is None:
        raise UnauthorizedError("The key is not known. It may have been revoked.")
    claims = {"sub": user_id, "exp": int(time.time()) + seconds, "departures": dataset.departures}
    return jwt.encode(claims, signer.secret, _ALGORITHM, headers={"kid": key_id})


async def verify_token(db: Database, settings: Settings, dataset: Dataset, token: str) -> TokenHolder:
    """Return whom a token names, or raise UnauthorizedError."""
    try:
        key_id = jwt.get_unverified_header(token).get("kid", "")
        signer = await _signer(db, settings, dataset, key_id) if _KEY_ID.fullmatch(key_id) else None
        if signer is None:
            raise UnauthorizedError(_INVALID)
        claims = jwt.decode(token, signer.secret, [_ALGORITHM], options={"require": ["sub", "exp", "departures"]})
    except jwt.ExpiredSignatureError:
        raise UnauthorizedError(f"{TOKEN_HEADER}: the token has expired. {_ADVICE}") from None
    except jwt.InvalidTokenError:
        raise UnauthorizedError(_INVALID) from None
    if await was_erased_since(db, dataset, claims["sub"], claims["departures"]):
        raise UnauthorizedError(f"{TOKEN_HEADER}: the token ended when its user was erased.")
    return TokenHolder(claims["sub"], signer.may_write)


async def _signer(db: Database, settings: Settings, dataset: Dataset, key_id: str) -> _Signer | None:
    if key_id == _ADMIN:
        key_digest = digest(settings.admin_key.get_secret_value() if settings.admin_key else "")
        may_write = True
    else:
        key = await stored_key(db, dataset, key_id)
        if key is None or key.role is Role.PUBLIC:
            return None
        key_digest = key.digest
        may_write = key.role is Role.WRITE
    return _Signer(hmac.digest(key_digest.encode(), f"user token {dataset.uid}".encode(), "sha256"), may_write)
