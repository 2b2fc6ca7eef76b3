"""The models that this process has loaded: swapped whole, and kept under a memory cap."""

import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock

import structlog

from service.loaded.loaded_model import LoadedModel, load_model
from store.domain.errors import UnavailableError, WhyrecError
from store.features.completions.completer import Completion
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset, dataset_by_id, list_datasets
from store.training.versions import get_version

SWAP_SECONDS = 5
"""How long requests wait for a new version before the one before it answers."""
FIRST_LOAD_SECONDS = 120
RETRY_SECONDS = 2

log = structlog.get_logger()


@dataclass
class _Entry:
    """One dataset's place on the shelf."""

    loaded: LoadedModel | None = None
    loading: Future[None] | None = None
    wanted: int | None = None
    asked_at: float = 0
    used_at: float = field(default_factory=time.monotonic)

    def holds(self, dataset: Dataset) -> bool:
        loaded = self.loaded
        if loaded is None or (loaded.version and loaded.version.version) != dataset.active_model:
            return False
        return not loaded.needs_recount(dataset)


class ModelCache:
    def __init__(self, snapshots: SnapshotStore, capacity: int) -> None:
        self.snapshots = snapshots
        self._capacity = capacity
        self._entries: dict[str, _Entry] = {}
        self._preloaded: dict[str, int | None] = {}
        self._lock = Lock()
        self._loaders = ThreadPoolExecutor(4, thread_name_prefix="loader")
        self.completion = lru_cache(maxsize=32)(self._load_completion)

    def loaded(self, dataset: Dataset) -> LoadedModel:
        """Return the dataset's active model. While that is slow to load, or cannot be, return the one before."""
        entry = self._entries.get(dataset.uid) or self._entry(dataset)
        entry.used_at = time.monotonic()
        # A load that is under way may have begun before the write that this request must see, so it gets two tries.
        for _ in range(2):
            if entry.holds(dataset):
                break
            loading = self._load(entry, dataset)
            waited = time.monotonic() - entry.asked_at
            if wait([loading], SWAP_SECONDS - waited if entry.loaded else FIRST_LOAD_SECONDS).not_done:
                break
            if entry.loaded is None:
                loading.result()
        if entry.loaded is None:
            raise UnavailableError("The model is still loading.")
        return entry.loaded

    def get_if_loaded(self, dataset: Dataset) -> LoadedModel | None:
        """Return the dataset's active model if it is loaded."""
        entry = self._entries.get(dataset.uid)
        if entry is None or not entry.holds(dataset):
            return None
        entry.used_at = time.monotonic()
        return entry.loaded

    def held(self) -> list[LoadedModel]:
        return [entry.loaded for entry in list(self._entries.values()) if entry.loaded]

    def refresh(self) -> None:
        """Load new versions before anyone asks, let go of deleted datasets, and keep Redis and the disk in order."""
        datasets = {dataset.uid: dataset for dataset in list_datasets(self.snapshots.db)}
        with self._lock:
            self._entries = {uid: entry for uid, entry in self._entries.items() if uid in datasets}
        for uid, dataset in datasets.items():
            entry = self._entries.get(uid)
            has_room = sum(loaded.size for loaded in self.held()) < self._capacity / 2
            if dataset.active_model != self._preloaded.get(uid) and (entry or has_room):
                entry = self._entry(dataset)
                if not entry.holds(dataset):
                    wait([self._load(entry, dataset)], FIRST_LOAD_SECONDS)
            elif entry and (loaded := entry.loaded) and loaded.version and entry.holds(dataset):
                self.snapshots.refill(dataset, loaded.version, loaded.buffer)
        self._preloaded = {uid: dataset.active_model for uid, dataset in datasets.items()}
        self.snapshots.sweep()

    def close(self) -> None:
        self._loaders.shutdown(cancel_futures=True)

    def _entry(self, dataset: Dataset) -> _Entry:
        with self._lock:
            return self._entries.setdefault(dataset.uid, _Entry())

    def _load(self, entry: _Entry, dataset: Dataset) -> Future[None]:
        with self._lock:
            last = entry.loading
            now = time.monotonic()
            if last and not last.done():
                return last
            failed = last and last.exception() and entry.wanted == dataset.active_model
            if last and failed and entry.loaded and now - entry.asked_at < RETRY_SECONDS:
                return last
            entry.wanted = dataset.active_model
            entry.asked_at = now
            entry.loading = self._loaders.submit(self._fill, entry, dataset.id)
            return entry.loading

    def _fill(self, entry: _Entry, dataset_id: int) -> None:
        # Read again, because a request that began before a swap would otherwise bring the old version back.
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        if entry.holds(dataset):
            return
        try:
            entry.loaded = load_model(self.snapshots, dataset, dataset.active_model)
        except WhyrecError as error:
            log.error("model_not_loaded", dataset=dataset.name, version=dataset.active_model, cause=str(error))
            raise
        if dataset.active_model is not None:
            log.info("model_loaded", dataset=dataset.name, version=dataset.active_model)
        self._evict(entry)

    def _evict(self, spared: _Entry) -> None:
        with self._lock:
            excess = sum(loaded.size for loaded in self.held()) - self._capacity
            for uid, entry in sorted(self._entries.items(), key=lambda pair: pair[1].used_at):
                if excess > 0 and entry is not spared and entry.loaded:
                    excess -= entry.loaded.size
                    del self._entries[uid]

    def _load_completion(self, dataset_id: int, number: int) -> Completion:
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        content = read_snapshot(
            self.snapshots.load(dataset, get_version(self.snapshots.db, dataset, number), shared=False)
        )
        assert isinstance(content, Completion)
        return content
