"""All that one process holds in memory to serve one dataset from one model version, or from none."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from threading import Lock

import numpy as np

from service.loaded.catalogue import Catalogue
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.scoring.topk import QuantizedFactors, distances
from store.reading.scans import scan_entities, scan_feedback
from store.snapshots.container import Buffer
from store.snapshots.format import Snapshot, read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.training.versions import Version, get_version

BYTES_PER_ITEM = 400
QUICK_COUNT_SECONDS = 0.25


@dataclass(frozen=True)
class TopKIndex:
    factors: Matrix
    codes: QuantizedFactors

    def best(self, query: Vector, k: int, allowed: Mask, blocked: Indices) -> Indices:
        return self.codes.best(self.factors, query, k, allowed, blocked)


@dataclass
class LoadedModel:
    version: Version | None
    buffer: Buffer
    snapshot: Snapshot | None
    taste: TopKIndex | None
    popularity: TopKIndex
    """One factor for each item: the share of the users who like it."""
    latest: Catalogue
    seconds_to_load: float = 0
    loaded_at: float = field(default_factory=time.monotonic)
    _updating: Lock = field(default_factory=Lock)

    @property
    def size(self) -> int:
        codes = self.taste.codes.size if self.taste else 0
        return len(self.buffer) + codes + BYTES_PER_ITEM * len(self.latest.exists)

    def catalogue(self, db: Database, dataset: Dataset) -> Catalogue:
        if self.latest.revision < dataset.items_revision:
            with self._updating:
                if self.latest.revision < dataset.items_revision:
                    self.latest = self.latest.updated(db, dataset)
        return self.latest

    def needs_recount(self, dataset: Dataset) -> bool:
        """With no model, popularity is counted in SQL: after each write if that is quick, else a tenth of the time."""
        if self.snapshot or self.latest.trained_revision >= dataset.revision:
            return False
        cost = self.seconds_to_load
        return cost < QUICK_COUNT_SECONDS or time.monotonic() - self.loaded_at > 10 * cost

    @cached_property
    def user_lengths(self) -> Vector:
        assert self.snapshot
        return distances(self.snapshot.model.user_factors, self.origin("users"))

    @cached_property
    def item_lengths(self) -> Vector:
        assert self.snapshot
        return distances(self.snapshot.model.item_factors, self.origin("items"))

    def origin(self, side: str) -> Vector:
        """Where angles are measured from. A rating model's vectors all share the mean rating, which says nothing."""
        assert self.snapshot
        return getattr(self.snapshot, side).groups.split.mean * float(self.snapshot.model.rating_range is not None)


def load_model(snapshots: SnapshotStore, dataset: Dataset, number: int | None) -> LoadedModel:
    began = time.monotonic()
    loaded = _counted(snapshots.db, dataset) if number is None else _trained(snapshots, dataset, number)
    loaded.catalogue(snapshots.db, dataset)
    loaded.loaded_at = time.monotonic()
    loaded.seconds_to_load = loaded.loaded_at - began
    return loaded


def _trained(snapshots: SnapshotStore, dataset: Dataset, number: int) -> LoadedModel:
    version = get_version(snapshots.db, dataset, number)
    buffer = snapshots.load(dataset, version)
    snapshot = read_snapshot(buffer)
    assert isinstance(snapshot, Snapshot)
    factors = snapshot.model.item_factors
    codes = QuantizedFactors(**snapshots.derived(version, "codes-2", lambda: vars(QuantizedFactors.of(factors))))
    popularity = _popularity(snapshot.items.counts, np.count_nonzero(snapshot.users.counts))
    catalogue = Catalogue.blank(snapshot.items.ids.ids(), snapshot, version.revision)
    return LoadedModel(version, buffer, snapshot, TopKIndex(factors, codes), popularity, catalogue)


def _counted(db: Database, dataset: Dataset) -> LoadedModel:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset.id)
        user_ids, item_ids = (scan_entities(connection, dataset, table).ids for table in (tables.users, tables.items))
        counts = np.zeros(len(item_ids), np.int64)
        users = 0
        for signals in scan_feedback(connection, dataset, user_ids, item_ids):
            rows, columns = np.divmod(signals.pairs[signals.weights > 0], len(item_ids))
            counts += np.bincount(columns, minlength=len(item_ids))
            users += len(np.unique(rows))
    return LoadedModel(
        None, b"", None, None, _popularity(counts, users), Catalogue.blank(item_ids, None, dataset.revision)
    )


def _popularity(counts: Indices, users: int | np.integer) -> TopKIndex:
    shares = (counts / max(int(users), 1)).astype(np.float32)[:, None]
    return TopKIndex(shares, QuantizedFactors.of(shares))
