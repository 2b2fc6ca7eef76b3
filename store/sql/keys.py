"""A dataset's keys. Only a digest is stored: the key itself is shown once, when it is made."""

import hashlib
import hmac
import re
import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from typing import Any

from sqlalchemy import Row, delete, insert, select

from store.domain.errors import NotFoundError
from store.sql import audit
from store.sql.database import Database, now
from store.sql.datasets import Dataset, ensure_dataset, watched_columns, watched_dataset
from store.sql.tables import api_keys

PREFIX = "wr_"
_KEY_PATTERN = re.compile(PREFIX + r"([0-9a-f]{12})_[0-9a-f]{48}")


class Role(StrEnum):
    """What a dataset's key may do. A write key can read too. A public key is for web pages, and may do little."""

    READ = "read"
    WRITE = "write"
    PUBLIC = "public"


@dataclass(frozen=True)
class Key:
    """An API key, without its secret."""

    id: str
    role: Role
    name: str
    created_at: datetime


@dataclass(frozen=True)
class NewKey(Key):
    """A newly created API key, with the secret that is shown only once."""

    key: str


@dataclass(frozen=True)
class VerifiedKey:
    """A key that a request presented and that is valid, with its dataset and role."""

    key_id: str
    dataset: Dataset
    """As it was when the key was checked."""
    role: Role


@dataclass(frozen=True)
class StoredKey:
    """What is needed to check a key without the database."""

    id: str
    digest: str
    role: Role
    dataset_name: str

    def matches(self, key: str) -> bool:
        return hmac.compare_digest(self.digest, digest(key))


def create_key(db: Database, dataset_name: str, role: Role, name: str = "") -> NewKey:
    key_id = secrets.token_hex(6)
    key = f"{PREFIX}{key_id}_{secrets.token_hex(24)}"
    with db.write() as connection:
        values = {"id": key_id, "role": role.value, "name": name, "digest": digest(key), "created_at": now(connection)}
        dataset = ensure_dataset(connection, dataset_name)
        audit.record(connection, dataset.id, "key.create", key_id)
        statement = insert(api_keys).values(dataset_id=dataset.id, **values)
        return NewKey(**vars(_key(connection.execute(statement.returning(api_keys)).one())), key=key)


def list_keys(db: Database, dataset: Dataset) -> list[Key]:
    query = select(api_keys).where(api_keys.c.dataset_id == dataset.id).order_by(api_keys.c.created_at, api_keys.c.id)
    with db.read() as connection:
        return [_key(row) for row in connection.execute(query)]


def revoke_key(db: Database, dataset: Dataset, key_id: str) -> None:
    with db.write() as connection:
        this = delete(api_keys).where(api_keys.c.dataset_id == dataset.id, api_keys.c.id == key_id)
        if not connection.execute(this).rowcount:
            # The id is not repeated: it may be a whole key, pasted by mistake.
            raise NotFoundError("key_id: the dataset has no key with that id.")
        audit.record(connection, dataset.id, "key.revoke", key_id)


@cache
def _with_dataset(is_sqlite: bool) -> str:
    columns = watched_columns(is_sqlite)
    return f"SELECT k.digest, k.role, {columns} FROM api_keys k JOIN datasets d ON d.id = k.dataset_id WHERE k.id = :id"


async def verify_key(db: Database, key: str) -> VerifiedKey | None:
    """Look a key up, and return None unless it is valid."""
    if not (key_id := key_id_of(key)):
        return None

    async def read() -> dict[str, VerifiedKey]:
        began = time.monotonic()
        rows = await db.lookup_async(_with_dataset(db.is_sqlite), {"id": key_id})
        return {
            stored_digest: VerifiedKey(key_id, watched_dataset(db, dataset_row, began), Role(role))
            for stored_digest, role, *dataset_row in rows
        }

    for stored_digest, verified in (await db.shared_reads.run(("key", key_id), read)).items():
        if hmac.compare_digest(stored_digest, digest(key)):
            return verified
    return None


async def stored_key(db: Database, dataset: Dataset, key_id: str) -> StoredKey | None:
    """Return one of a dataset's keys by its id, or None if it has been revoked."""
    query = "SELECT digest, role FROM api_keys WHERE id = :id AND dataset_id = :dataset"
    for hashed, role in await db.lookup_async(query, {"id": key_id, "dataset": dataset.id}):
        return StoredKey(key_id, hashed, Role(role), dataset.name)
    return None


def stored_keys(db: Database) -> dict[str, StoredKey]:
    """Return every dataset's keys, by their ids."""
    rows = db.lookup("SELECT k.id, k.digest, k.role, d.name FROM api_keys k JOIN datasets d ON d.id = k.dataset_id", {})
    return {key_id: StoredKey(key_id, hashed, Role(role), name) for key_id, hashed, role, name in rows}


def key_id_of(key: str) -> str | None:
    """Return None for text that has not the form of a dataset's key."""
    match = _KEY_PATTERN.fullmatch(key)
    return match[1] if match else None


def digest(key: str) -> str:
    # A key is 192 random bits, so a slow hash would add nothing.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def _key(row: Row[Any]) -> Key:
    return Key(row.id, Role(row.role), row.name, datetime.fromtimestamp(row.created_at, UTC))
