"""What a process remembers of the database, so that it can go on recommending while that is away."""

from collections import OrderedDict
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

from store.domain.errors import UnavailableError
from store.reading.live import UserRows, created_revisions
from store.sql.database import Database
from store.sql.datasets import Dataset, erased_revisions, list_datasets
from store.sql.keys import StoredKey, VerifiedKey, key_id_of, stored_keys

MOST_ROWS = 200_000
"""Of the remembered users' events and friends together, which take about 50 MB."""
_ROWS_FOR_A_USER = 5


class _UserKey(NamedTuple):
    cache_key: str
    user_id: str


class LastKnown:
    """Every dataset and key as last read, and the rows of the users who were served most recently."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.database_is_away = False
        self._datasets: dict[str, Dataset] = {}
        self._keys: dict[str, StoredKey] = {}
        self._erased: dict[int, int] = {}
        self._users: OrderedDict[_UserKey, UserRows] = OrderedDict()
        self._rows = 0
        self._lock = Lock()

    def refresh(self) -> None:
        """Read the datasets and keys again, and forget the users who have been erased."""
        try:
            datasets = list_datasets(self._db)
            self._keys = stored_keys(self._db)
            self._datasets = {dataset.name: dataset for dataset in datasets}
            erased = erased_revisions(self._db)
            for dataset in datasets:
                if erased.get(dataset.id) != self._erased.get(dataset.id):
                    self._forget_erased(dataset)
            self._erased = erased
        except UnavailableError:
            self.database_is_away = True
        else:
            self.database_is_away = False

    def dataset(self, name: str) -> Dataset:
        """Return a dataset marked as remembered. Its revisions are 0, so that nothing in memory looks out of date."""
        if name not in self._datasets:
            raise UnavailableError("The database is unavailable, and this process knows of no such dataset.")
        return replace(self._datasets[name], revision=0, items_revision=0, is_remembered=True)

    def verify(self, key: str) -> VerifiedKey:
        """Raise UnavailableError for any key that was not valid when last read, since it may be a newer one."""
        stored = self._keys.get(key_id_of(key) or "")
        if stored is None or not stored.matches(key):
            raise UnavailableError("The database is unavailable, so the key cannot be checked.")
        return VerifiedKey(stored.id, self.dataset(stored.dataset_name), stored.role)

    def user(self, dataset: Dataset, user_id: str) -> UserRows:
        """Return a user's rows as they were last read. One who is not remembered counts as unknown."""
        return self._users.get(_UserKey(dataset.cache_key, user_id), UserRows())

    def remember(self, dataset: Dataset, user_id: str, rows: UserRows) -> None:
        key = _UserKey(dataset.cache_key, user_id)
        with self._lock:
            self._forget(key)
            # Rows that were read before an erasure may come after the search for erased users.
            is_current = dataset.revision >= self._erased.get(dataset.id, 0)
            if is_current and rows.created is not None and _size(rows) <= MOST_ROWS // 10:
                self._users[key] = rows
                self._rows += _size(rows)
            while self._rows > MOST_ROWS:
                self._forget(next(iter(self._users)))

    def _forget_erased(self, dataset: Dataset) -> None:
        with self._lock:
            own = {key: rows for key, rows in self._users.items() if key.cache_key == dataset.cache_key}
        named = {key.user_id for key in own} | {friend.user_id for rows in own.values() for friend in rows.friends}
        created = created_revisions(self._db, dataset, sorted(named))
        with self._lock:
            for key, rows in own.items():
                friends_remain = all(created.get(friend.user_id) == friend.created for friend in rows.friends)
                if created.get(key.user_id) != rows.created or not friends_remain:
                    self._forget(key)

    def _forget(self, key: _UserKey) -> None:
        if (rows := self._users.pop(key, None)) is not None:
            self._rows -= _size(rows)


def _size(rows: UserRows) -> int:
    return _ROWS_FOR_A_USER + len(rows.events.item_ids) + len(rows.friends) + len(rows.features) // 250
