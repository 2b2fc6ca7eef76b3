"""The rows of the users whom a process served last, kept between their requests.

While the dataset's revision stands, nothing is read. After a write, a short history is read again and compared. Of a
long one only the pairs that changed are read, from the log.

With 500 events or more, a user's vector is solved from the one before, so two processes' scores for that user agree to
only about six digits.
"""

import hashlib
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from service.state.cache import Cache, Key
from service.state.costs import BLOCKS, spend
from service.state.numbering import Numbering
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.records import NO_TIMESTAMP
from store.reading.live import (
    Friend,
    StoredEvents,
    UserRows,
    created_revisions,
    read_small_user,
    read_user,
    read_user_changes,
)
from store.sql.database import Database
from store.sql.datasets import Dataset

LONG_HISTORY = 500
QUICK_ROWS = 2_000
"""The event loop reads a user who has no more events and friends."""


class EventColumns(NamedTuple):
    """One user's events, in no order."""

    items: Indices
    times: Indices
    """Microseconds: an event's timestamp, or else its arrival."""
    weights: Vector
    ratings: Vector
    types: NDArray[Any]
    """Strings."""
    has_timestamp: Mask

    @classmethod
    def of(cls, stored: StoredEvents, numbering: Numbering) -> "EventColumns":
        timestamps = np.array(stored.timestamps, np.int64)
        return cls(
            numbering.number(stored.item_ids),
            np.array(stored.times(), np.int64) if any(stored.arrivals) else timestamps,
            _numbers(stored.weights),
            _numbers(stored.ratings),
            # The driver makes a string of its own for each row's type.
            np.array(list(map(sys.intern, stored.types)), object),
            timestamps != NO_TIMESTAMP,
        )

    def at(self, places: Indices | Mask) -> "EventColumns":
        return EventColumns._make([column[places] for column in self])

    def plus(self, more: "EventColumns") -> "EventColumns":
        return EventColumns._make(map(np.concatenate, zip(self, more, strict=True)))


class StoredUser(NamedTuple):
    """A user as they were at one revision of the dataset, or later."""

    events: EventColumns
    created: int | None = None
    """The revision at which the user came into being; None if there is no such user."""
    features: str = "{}"
    friends: Sequence[Friend] = ()
    revision: int = 0
    digest: bytes = b""
    """It changes when the rest does."""

    @property
    def is_long(self) -> bool:
        return len(self.events.items) >= LONG_HISTORY


def _numbers(column: Sequence[float | None]) -> Vector:
    # Most events have no weight and no rating, and a column of gaps is slow to convert.
    return np.array(column, np.float64) if column.count(None) < len(column) else np.full(len(column), np.nan)


NOBODY = StoredUser(EventColumns.of(StoredEvents(), Numbering()))
"""Any user at revision 0, before the first write."""


class Users:
    """One dataset's users."""

    def __init__(self, db: Database, cache: Cache, owner: int, numbering: Numbering) -> None:
        self._db = db
        self._cache = cache
        self._owner = owner
        self._numbering = numbering
        self._erased_revision = 0
        self._searched_revision = 0

    def get(self, dataset: Dataset, user_id: str | None) -> StoredUser:
        """Return a user at the dataset's revision, or later."""
        kept = self._cache.get(Key(self._owner, user_id)) or NOBODY
        if user_id is None or kept.revision >= dataset.revision:
            return kept
        spend(BLOCKS)
        changed = kept.is_long and self._from_log(dataset, user_id, kept)
        return self._keep(user_id, changed or self.of_rows(dataset, read_user(self._db, dataset, user_id), kept))

    async def get_if_quick(self, dataset: Dataset, user_id: str | None) -> StoredUser | None:
        """As `get`, from the event loop. Return None rather than read a long history."""
        kept = self._cache.get(Key(self._owner, user_id)) or NOBODY
        if user_id is None or kept.revision >= dataset.revision:
            return kept
        if kept.is_long or not (rows := await read_small_user(self._db, dataset, user_id, QUICK_ROWS)):
            return None
        return self._keep(user_id, self.of_rows(dataset, rows, kept))

    def of_rows(self, dataset: Dataset, rows: UserRows, earlier: StoredUser = NOBODY) -> StoredUser:
        digest = _digest(rows)
        events = earlier.events if earlier.digest == digest else EventColumns.of(rows.events, self._numbering)
        return StoredUser(events, rows.created, rows.features, rows.friends, dataset.revision, digest)

    def forget_erased(self, dataset: Dataset) -> None:
        """Drop the users who have been erased, and those who were their friends."""
        if dataset.erased_revision == self._searched_revision:
            return
        self._erased_revision = dataset.erased_revision
        keys = [key for key in self._cache if key.owner == self._owner and isinstance(key.name, str)]
        kept = {str(key.name): user for key in keys if (user := self._cache.peek(key))}
        named = {*kept, *(friend.user_id for user in kept.values() for friend in user.friends)}
        created = created_revisions(self._db, dataset, sorted(named))
        for user_id, user in kept.items():
            friends_remain = all(created.get(friend.user_id) == friend.created for friend in user.friends)
            if created.get(user_id) != user.created or not friends_remain:
                self._cache.drop(Key(self._owner, user_id))
        self._searched_revision = dataset.erased_revision

    def _from_log(self, dataset: Dataset, user_id: str, earlier: StoredUser) -> StoredUser | None:
        """Return None unless the log tells all that has changed."""
        changes = read_user_changes(self._db, dataset, user_id, earlier.revision)
        if changes is None or changes.rows.created != earlier.created:
            return None
        rows = changes.rows
        if not changes.item_ids and (rows.features, rows.friends) == (earlier.features, earlier.friends):
            return earlier._replace(revision=dataset.revision)
        present = self.of_rows(dataset, rows)
        unchanged = earlier.events.at(~np.isin(earlier.events.items, self._numbering.find(changes.item_ids)))
        return present._replace(events=unchanged.plus(present.events), digest=_digest([rows, dataset.revision]))

    def _keep(self, user_id: str, user: StoredUser) -> StoredUser:
        key = Key(self._owner, user_id)
        # Anyone can invent ids, which must not push out the users who exist. And rows that were read before an erasure
        # may come after the search for erased users.
        if user.created is None or user.revision < self._erased_revision:
            self._cache.drop(key)
        else:
            size = 1_000 + 45 * len(user.events.items) + 200 * len(user.friends) + len(user.features)
            self._cache.put(key, user, size)
        return user


def _digest(rows: object) -> bytes:
    return hashlib.blake2b(orjson.dumps(rows, default=tuple), digest_size=16).digest()
