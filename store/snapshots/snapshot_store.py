"""Storing snapshots, and loading them from the nearest intact copy: this host, then Redis, then SQL."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from io import BufferedIOBase
from itertools import count
from typing import TYPE_CHECKING

import structlog

from solver.numerics.arrays import Arrays
from store.domain.errors import UnavailableError
from store.domain.settings import Settings
from store.snapshots.container import Buffer, read_container, write_container
from store.snapshots.files import SharedFiles, in_memory
from store.snapshots.format import Snapshot
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.training.leases import Claim
from store.training.versions import StoredSnapshot, Version, active_checksums, read_chunks, store_chunks

if TYPE_CHECKING:
    from store.snapshots.redis_cache import RedisCache

CHUNK_BYTES = 4 * 2**20

log = structlog.get_logger()


class DamagedSnapshotError(UnavailableError):
    """No copy of a snapshot matches its checksum."""


class SnapshotStore:
    """Snapshot storage in SQL, with Redis and this host's disk as caches."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.redis = _redis_cache(settings.redis_url) if settings.redis_url else None
        self.loads: Counter[str] = Counter()
        """How many snapshots came from the `host`, from `redis` and from the `database`."""
        self._files = SharedFiles(settings.data_dir / "cache")

    def store(self, claim: Claim, data: bytes, user_bytes: Buffer = b"") -> StoredSnapshot:
        """The users' part goes first, so that a database that has kept the rest has kept that too."""
        store_chunks(self.db, claim, _chunks(user_bytes), count(-1, -1))
        chunks = store_chunks(self.db, claim, _chunks(data), count())
        checksum = hashlib.sha256(data).hexdigest()
        return StoredSnapshot(claim.dataset_id, claim.job.id, claim.attempt, checksum, len(data), chunks)

    def offer(self, dataset: Dataset, version: Version, data: Buffer) -> None:
        """Put a snapshot in Redis."""
        if self.redis:
            self.redis.put(dataset.uid, version.version, _chunks(data), len(data))

    def announce(self, dataset: Dataset, version: Version) -> None:
        """Tell the API processes that a version has been activated."""
        if self.redis:
            self.redis.announce(dataset.uid, version.version)

    def refill(self, dataset: Dataset, version: Version, data: Buffer) -> None:
        if self.redis and self.redis.lacks(dataset.uid, version.version, version.snapshot.chunks):
            self.offer(dataset, version, data)

    def load(self, dataset: Dataset, version: Version, *, shared: bool = True) -> Buffer:
        """Return a snapshot that matches its checksum. `shared` keeps it in a file for the host's other processes."""
        stored = version.snapshot
        fetched = []
        sources: dict[str, Callable[[], Iterable[bytes]]] = {
            "database": partial(read_chunks, self.db, stored, range(stored.chunks))
        }
        if self.redis:
            sources = {"redis": partial(self.redis.get, dataset.uid, version.version, stored.chunks)} | sources

        is_intact = partial(_has_checksum, stored.checksum)

        def fetch(name: str) -> Iterable[bytes]:
            fetched.append(name)
            return sources[name]()

        for name in sources:
            make = partial(fetch, name)
            data = self._files.open(stored.checksum, make, is_intact) if shared else in_memory(make(), is_intact)
            if data is not None:
                self.loads[name if name in fetched else "host"] += 1
                if fetched[-1:] == ["database"]:
                    self.offer(dataset, version, data)
                return data
        raise _damaged(version)

    def whole(self, version: Version, snapshot: Snapshot) -> Snapshot:
        """Return a snapshot with its users' factors. If they are stored apart, they are mapped from a file."""
        if (part := snapshot.users_part) is None:
            return snapshot
        fetch = partial(read_chunks, self.db, version.snapshot, range(-1, -1 - math.ceil(part.size / CHUNK_BYTES), -1))
        data = self._files.open(f"{version.snapshot.checksum}.users", fetch, partial(_has_checksum, part.checksum))
        if data is None:
            raise _damaged(version)
        return snapshot.with_users(data)

    def derived(self, version: Version, name: str, make: Callable[[], Arrays]) -> Arrays:
        """Return arrays computed from a snapshot, cached on this host under `name`. A new layout needs a new name."""

        def with_digest() -> list[bytes]:
            data = write_container(make(), None)
            return [data, hashlib.sha256(data).digest()]

        def is_intact(file: BufferedIOBase) -> bool:
            data = memoryview(file.read())
            return hashlib.sha256(data[:-32]).digest() == data[-32:]

        data = self._files.open(f"{version.snapshot.checksum}.{name}", with_digest, is_intact)
        return make() if data is None else read_container(data)[0]

    def sweep(self) -> None:
        self._files.sweep(active_checksums(self.db))

    def close(self) -> None:
        if self.redis:
            self.redis.close()


def _redis_cache(url: str) -> "RedisCache":
    """Only a deployment with Redis pays for importing its client."""
    from store.snapshots.redis_cache import RedisCache

    return RedisCache(url)


def _damaged(version: Version) -> DamagedSnapshotError:
    log.error("snapshot_damaged", dataset_id=version.snapshot.dataset_id, version=version.version)
    return DamagedSnapshotError(f"Model {version.version} is damaged in the database. Train, or activate another.")


def _chunks(data: Buffer) -> Iterator[bytes]:
    return (bytes(data[start : start + CHUNK_BYTES]) for start in range(0, len(data), CHUNK_BYTES))


def _has_checksum(checksum: str, file: BufferedIOBase) -> bool:
    return hashlib.file_digest(file, "sha256").hexdigest() == checksum
