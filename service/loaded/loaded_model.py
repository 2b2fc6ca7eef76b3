"""All that one process holds in memory to serve one dataset from one model version."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from threading import Lock

import numpy as np

from service.loaded.catalogue import Catalogue
from solver.models.recommender import Recommender
from solver.numerics.arrays import Vector
from solver.scoring.vectors import QuantizedFactors, TopKIndex, distances
from store.reading.scans import scan_entities, scan_feedback
from store.snapshots.container import Buffer
from store.snapshots.format import Rows, Snapshot, read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql import tables
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.training.versions import Version, get_version

BYTES_PER_ITEM = 400
QUICK_COUNT_SECONDS = 0.25


@dataclass
class LoadedModel:
    """One model version, ready to rank, with the dataset's items as they were last read.

    A dataset that has no model yet is served from an untrained one, which knows only each item's count of users.
    """

    version: Version | None
    """None for the untrained model."""
    buffer: Buffer
    snapshot: Snapshot
    recommender: Recommender
    latest: Catalogue
    seconds_to_load: float = 0
    loaded_at: float = field(default_factory=time.monotonic)
    _updating: Lock = field(default_factory=Lock)

    @property
    def number(self) -> int | None:
        return self.version.version if self.version else None

    @property
    def size(self) -> int:
        return len(self.buffer) + self.latest.vectors.index.size + BYTES_PER_ITEM * len(self.latest.exists)

    def catalogue(self, db: Database, dataset: Dataset) -> Catalogue:
        """Return the items as they are at the dataset's revision, or later."""
        if self.latest.revision < dataset.items_revision:
            with self._updating:
                if self.latest.revision < dataset.items_revision:
                    self.latest = self.latest.updated(db, dataset)
        return self.latest

    def is_stale(self, dataset: Dataset) -> bool:
        """An untrained model is counted in SQL: after each write if that is quick, else for a tenth of the time."""
        if self.version or self.latest.trained_revision >= dataset.revision:
            return False
        cost = self.seconds_to_load
        return cost < QUICK_COUNT_SECONDS or time.monotonic() - self.loaded_at > 10 * cost

    @cached_property
    def user_lengths(self) -> Vector:
        return distances(self.snapshot.model.user_factors, self.origin(self.snapshot.users))

    @cached_property
    def item_lengths(self) -> Vector:
        return distances(self.snapshot.model.item_factors, self.origin(self.snapshot.items))

    def origin(self, side: Rows) -> Vector:
        """Where angles are measured from. A rating model's vectors all share the mean rating, which says nothing."""
        return side.groups.split.mean * float(self.snapshot.model.rating_range is not None)


def load_model(snapshots: SnapshotStore, dataset: Dataset, number: int | None) -> LoadedModel:
    """Load a version, or with None the untrained model."""
    began = time.monotonic()
    loaded = _untrained(snapshots.db, dataset) if number is None else _trained(snapshots, dataset, number)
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
    quantized = QuantizedFactors(**snapshots.derived(version, "codes-2", lambda: vars(QuantizedFactors.of(factors))))
    catalogue = Catalogue.blank(snapshot, TopKIndex(factors, quantized), version.revision)
    return LoadedModel(version, buffer, snapshot, Recommender(snapshot.trained), catalogue)


def _untrained(db: Database, dataset: Dataset) -> LoadedModel:
    with db.read(slow=True) as connection:
        dataset = dataset_by_id(connection, dataset.id)
        user_ids = scan_entities(connection, dataset, tables.users).ids
        item_ids = scan_entities(connection, dataset, tables.items).ids
        user_counts = np.zeros(len(user_ids), np.int64)
        item_counts = np.zeros(len(item_ids), np.int64)
        for batch in scan_feedback(connection, dataset, user_ids, item_ids):
            users, items = np.divmod(batch.feedback.pairs[batch.feedback.weights > 0], len(item_ids))
            np.add.at(user_counts, users, 1)
            np.add.at(item_counts, items, 1)
    snapshot = Snapshot.untrained(item_ids, user_counts, item_counts)
    catalogue = Catalogue.blank(snapshot, TopKIndex.of(snapshot.model.item_factors), dataset.revision)
    return LoadedModel(None, b"", snapshot, Recommender(snapshot.trained), catalogue)
