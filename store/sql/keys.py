"""A dataset's read and write keys. Only a digest is stored: the key itself is shown once, when it is made."""

import hashlib
import hmac
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Row, delete, insert, select

from store.domain.errors import NotFoundError
from store.sql.database import Database, now
from store.sql.datasets import COLUMNS, Dataset, ensure_dataset
from store.sql.tables import api_keys

PREFIX = "wr_"
_FORM = re.compile(PREFIX + r"([0-9a-f]{12})_[0-9a-f]{48}")
_WITH_DATASET = f"""
    SELECT k.digest, k.role, {", ".join(f"d.{column.name}" for column in COLUMNS)}
    FROM api_keys k JOIN datasets d ON d.id = k.dataset_id WHERE k.id = :id
"""


class Role(StrEnum):
    READ = "read"
    WRITE = "write"


@dataclass(frozen=True)
class Key:
    id: str
    role: Role
    name: str
    created_at: datetime


@dataclass(frozen=True)
class NewKey(Key):
    key: str


@dataclass(frozen=True)
class VerifiedKey:
    key_id: str
    dataset: Dataset
    """As it was when the key was checked."""
    role: Role


def create_key(db: Database, dataset_name: str, role: Role, name: str = "") -> NewKey:
    key_id = secrets.token_hex(6)
    key = f"{PREFIX}{key_id}_{secrets.token_hex(24)}"
    with db.write() as connection:
        values = {"id": key_id, "role": role.value, "name": name, "digest": digest(key), "created_at": now(connection)}
        statement = insert(api_keys).values(dataset_id=ensure_dataset(connection, dataset_name).id, **values)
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


async def verify_key(db: Database, key: str) -> VerifiedKey | None:
    if not (form := _FORM.fullmatch(key)):
        return None
    rows = await db.lookup_async(_WITH_DATASET, {"id": form[1]})
    if rows and hmac.compare_digest(rows[0][0], digest(key)):
        return VerifiedKey(form[1], Dataset(*rows[0][2:]), Role(rows[0][1]))
    return None


def digest(key: str) -> str:
    # A key is 192 random bits, so a slow hash would add nothing.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def _key(row: Row[Any]) -> Key:
    return Key(row.id, Role(row.role), row.name, datetime.fromtimestamp(row.created_at, UTC))
