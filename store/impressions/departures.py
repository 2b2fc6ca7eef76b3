"""The record of the users who were lately erased or merged, for what other processes and browsers still hold of them.

A buffered impression or a user token carries the dataset's count of `departures` at its making, and every departure
with a higher serial applies to it. No clocks are compared. A departed user's id is kept only as a hash.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from sqlalchemy import Connection, Row, delete, insert, select, update

from solver.numerics.arrays import Indices
from store.domain.dataset_settings import DAY
from store.sql.database import Database, now
from store.sql.datasets import Dataset, dataset_by_id, set_columns
from store.sql.tables import departures

KEEP_SECONDS = 31 * DAY
"""Longer than any token lasts."""

_ERASED = """
    SELECT 1 FROM departures
    WHERE dataset_id = :dataset AND digest = :digest AND serial > :since AND merged_into IS NULL LIMIT 1
"""


class Departures:
    """The departures from a dataset after some count."""

    def __init__(self, connection: Connection, dataset: Dataset, since: int) -> None:
        self._dataset = dataset
        self._by_digest: dict[str, list[tuple[int, str | None]]] = {}
        if since < dataset.departures:
            later = select(departures).where(departures.c.dataset_id == dataset.id, departures.c.serial > since)
            for row in connection.execute(later.order_by(departures.c.serial)):
                self._by_digest.setdefault(row.digest, []).append((row.serial, row.merged_into))

    def present_id(self, user_id: str, since: int) -> str | None:
        """Return the id of the user who had `user_id` at that count, or None if they have been erased."""
        if since < self._dataset.departures:
            for serial, merged_into in self._by_digest.get(_digest(self._dataset, user_id), ()):
                if serial > since:
                    return merged_into
        return user_id


def note_departure(connection: Connection, dataset: Dataset, user_id: str, merged_into: str | None) -> None:
    """Record an erasure or a merge in a dataset that was read under its lock."""
    serial = dataset.departures + 1
    set_columns(connection, dataset.id, departures=serial)
    # Those who had become this user share their fate, which also takes the id out of this table.
    absorbed = update(departures).where(departures.c.dataset_id == dataset.id, departures.c.merged_into == user_id)
    connection.execute(absorbed.values(merged_into=merged_into))
    row = {"dataset_id": dataset.id, "serial": serial, "digest": _digest(dataset, user_id), "merged_into": merged_into}
    connection.execute(insert(departures).values(**row, departed_at=now(connection)))


def note_expired(connection: Connection, dataset: Dataset, user_ids: Sequence[str]) -> None:
    """As `note_departure`, for many users who are gone."""
    set_columns(connection, dataset.id, departures=dataset.departures + len(user_ids))
    absorbed = update(departures).where(departures.c.dataset_id == dataset.id, departures.c.merged_into.in_(user_ids))
    connection.execute(absorbed.values(merged_into=None))
    numbered = enumerate(user_ids, dataset.departures + 1)
    rows = [{"serial": serial, "digest": _digest(dataset, user_id)} for serial, user_id in numbered]
    connection.execute(insert(departures).values(dataset_id=dataset.id, departed_at=now(connection)), rows)


async def was_erased_since(db: Database, dataset: Dataset, user_id: str, since: int) -> bool:
    """Whether a user has been erased since the dataset's `departures` was `since`, which is at most 31 days ago."""
    if since >= dataset.departures:
        return False
    params: dict[str, str | int] = {"dataset": dataset.id, "digest": _digest(dataset, user_id), "since": since}
    return bool(await db.lookup_async(_ERASED, params))


def departed_since(connection: Connection, dataset: Dataset, since: int) -> tuple[Indices, set[str]]:
    """Return the `user_keys` of those who have departed after some count, and the ids into which they were merged."""
    later = select(departures).where(departures.c.dataset_id == dataset.id, departures.c.serial > since)
    rows = connection.execute(later).all()
    return _keys(row.digest for row in rows), {row.merged_into for row in rows if row.merged_into}


def last_departure(connection: Connection, dataset: Dataset, user_id: str) -> Row[float, str | None] | None:
    """Return `departed_at` and `merged_into`, which is None for an erasure, if the user has lately departed."""
    query = select(departures.c.departed_at, departures.c.merged_into)
    query = query.filter_by(dataset_id=dataset.id, digest=_digest(dataset, user_id))
    return connection.execute(query.order_by(departures.c.serial.desc())).first()


def user_keys(dataset: Dataset, user_ids: Iterable[str]) -> Indices:
    """Return 64 bits of the hash under which each user would depart."""
    return _keys(_digest(dataset, user_id) for user_id in user_ids)


def prune_departures(db: Database, dataset: Dataset) -> None:
    own = departures.c.dataset_id == dataset.id
    with db.read() as connection:
        is_old = departures.c.departed_at < now(connection) - KEEP_SECONDS
        if not connection.scalar(select(is_old).where(own).order_by(departures.c.serial).limit(1)):
            return
        first_kept = connection.scalar(
            select(departures.c.serial).where(own, ~is_old).order_by(departures.c.serial).limit(1)
        )
    with db.write() as connection:
        dataset_by_id(connection, dataset.id, lock=True)
        connection.execute(delete(departures).where(own, departures.c.serial < (first_kept or dataset.departures + 1)))


def _keys(digests: Iterable[str]) -> Indices:
    return np.frombuffer(bytes.fromhex("".join(digests)), "<i8")[::2]


def _digest(dataset: Dataset, user_id: str) -> str:
    return hashlib.blake2b(user_id.encode(), digest_size=16, key=dataset.uid.encode()).hexdigest()
