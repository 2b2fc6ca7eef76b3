"""Where a request's key and dataset are looked up: in the database or, while that is away, in what was last read.

A remembered dataset has every revision at 0. Nothing that the process holds then looks out of date, and nothing is read
to renew it. So no other part needs to know that the database is away.
"""

from dataclasses import replace
from typing import NamedTuple

from store.domain.errors import UnavailableError
from store.sql.database import Database
from store.sql.datasets import Dataset, check_name, get_dataset_async, list_datasets
from store.sql.keys import StoredKey, VerifiedKey, key_id_of, stored_keys, verify_key

_REVISIONS = "revision", "items_revision", "placements_revision", "ignored_revision", "changes_logged_after"


class Present(NamedTuple):
    """The keys and datasets as they are now."""

    db: Database

    async def dataset(self, name: str) -> Dataset:
        return await get_dataset_async(self.db, name)

    async def verify(self, key: str) -> VerifiedKey | None:
        return await verify_key(self.db, key)


class LastKnown:
    """The keys and datasets as they were last read."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.database_is_away = False
        self._datasets: dict[str, Dataset] = {}
        self._keys: dict[str, StoredKey] = {}

    def refresh(self) -> list[Dataset]:
        """Read them again, and return the datasets. Raise UnavailableError if the database is away."""
        try:
            datasets = list_datasets(self._db)
            self._keys = stored_keys(self._db)
        except UnavailableError:
            self.database_is_away = True
            raise
        self._datasets = {dataset.name: dataset for dataset in datasets}
        self.database_is_away = False
        return datasets

    async def dataset(self, name: str) -> Dataset:
        if check_name(name) not in self._datasets:
            raise UnavailableError("The database is unavailable, and this process knows of no such dataset.")
        return replace(self._datasets[name], **dict.fromkeys(_REVISIONS, 0))  # type: ignore[arg-type]

    async def verify(self, key: str) -> VerifiedKey | None:
        """Raise UnavailableError for any key that was not valid when last read, since it may be a newer one."""
        stored = self._keys.get(key_id_of(key) or "")
        if stored is None or not stored.matches(key):
            raise UnavailableError("The database is unavailable, so the key cannot be checked.")
        return VerifiedKey(stored.id, await self.dataset(stored.dataset_name), stored.role)
