"""The models that this process has loaded, by dataset and version: swapped whole, and kept under a memory cap."""

import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import structlog

from service.loaded.loaded_model import LoadedModel, load_model
from solver.models.registry import COMPLETION
from store.domain.errors import ConflictError, UnavailableError, WhyrecError
from store.features.completions.completer import Completion
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset, dataset_by_id, list_datasets
from store.training.versions import get_version

SWAP_SECONDS = 5
"""How long requests wait for a new version before the one before it answers."""
FIRST_LOAD_SECONDS = 120
RETRY_SECONDS = 2
IDLE_SECONDS = 600
"""How long a version that is not active stays loaded after it was last asked for by its number."""

log = structlog.get_logger()


class ModelKey(NamedTuple):
    """Names a loaded model: its dataset, and its version or None for the untrained one."""

    uid: str
    version: int | None


@dataclass
class _Entry:
    """A model in the cache, or the attempt to load it."""

    model: LoadedModel | None = None
    loading: Future[None] | None = None
    load_began_at: float = 0
    used_at: float = field(default_factory=time.monotonic)
    kept_until: float = 0

    def current(self, dataset: Dataset) -> LoadedModel | None:
        model = self.model
        return None if model is None or model.is_stale(dataset) else model


class ModelCache:
    """The loaded models of all datasets. Those used least recently make room for others."""

    def __init__(self, snapshots: SnapshotStore, capacity: int) -> None:
        self.snapshots = snapshots
        self._capacity = capacity
        self._entries: dict[ModelKey, _Entry] = {}
        self._serving: dict[str, ModelKey] = {}
        """Each dataset's last active model that did load. It answers while its successor cannot."""
        self._preloaded: dict[str, int | None] = {}
        self._lock = Lock()
        self._loaders = ThreadPoolExecutor(4, thread_name_prefix="loader")
        self.completion = lru_cache(maxsize=32)(self._load_completion)

    def active(self, dataset: Dataset) -> LoadedModel:
        """Return the dataset's active model. While that is slow to load, or cannot be, return the one before."""
        if model := self.get_if_loaded(dataset):
            return model
        before = self._entries.get(self._serving.get(dataset.uid, ModelKey("", None)))
        return self._get(dataset, dataset.active_model, before.model if before else None)

    def version(self, dataset: Dataset, number: int) -> LoadedModel:
        """Return a version, active or not. It stays loaded beside the active one for as long as it is asked for."""
        key = ModelKey(dataset.uid, number)
        if key not in self._entries and get_version(self.snapshots.db, dataset, number).model == COMPLETION:
            raise ConflictError(f"Version {number} is a {COMPLETION}, which has no components.")
        self._entry(key).kept_until = time.monotonic() + IDLE_SECONDS
        return self._get(dataset, number, None)

    def get_if_loaded(self, dataset: Dataset) -> LoadedModel | None:
        """Return the dataset's active model if it is loaded."""
        key = ModelKey(dataset.uid, dataset.active_model)
        entry = self._entries.get(key)
        if entry is None or (model := entry.current(dataset)) is None:
            return None
        entry.used_at = time.monotonic()
        if self._serving.get(dataset.uid) != key:
            self._swap(key)
        return model

    def peek(self, dataset: Dataset) -> LoadedModel | None:
        """Return the dataset's active model if it is loaded, without counting that as a use."""
        entry = self._entries.get(ModelKey(dataset.uid, dataset.active_model))
        return entry.current(dataset) if entry else None

    def held(self) -> list[LoadedModel]:
        return [entry.model for entry in list(self._entries.values()) if entry.model]

    def refresh(self) -> None:
        """Load new versions before anyone asks, let go of idle ones, and keep Redis and the disk in order."""
        datasets = {dataset.uid: dataset for dataset in list_datasets(self.snapshots.db)}
        with self._lock:
            self._serving = {uid: key for uid, key in self._serving.items() if uid in datasets}
            self._entries = {key: entry for key, entry in self._entries.items() if self._is_wanted(key, datasets)}
        for uid, dataset in datasets.items():
            entry = self._entries.get(ModelKey(uid, dataset.active_model))
            model = entry and entry.model
            has_room = sum(model.size for model in self.held()) < self._capacity / 2
            if model and model.version:
                self.snapshots.refill(dataset, model.version, model.buffer)
            elif dataset.active_model != self._preloaded.get(uid) and (uid in self._serving or has_room):
                key = ModelKey(uid, dataset.active_model)
                wait([self._load(self._entry(key), dataset, key, retry_seconds=0)], FIRST_LOAD_SECONDS)
        self._preloaded = {uid: dataset.active_model for uid, dataset in datasets.items()}
        self.snapshots.sweep()

    def close(self) -> None:
        self._loaders.shutdown(cancel_futures=True)

    def _get(self, dataset: Dataset, number: int | None, fallback: LoadedModel | None) -> LoadedModel:
        key = ModelKey(dataset.uid, number)
        entry = self._entry(key)
        entry.used_at = time.monotonic()
        # A load that is under way may have begun before the write that this request must see, so it gets two tries.
        for _ in range(2):
            if entry.current(dataset):
                break
            loading = self._load(entry, dataset, key, RETRY_SECONDS if fallback else 0)
            waited = time.monotonic() - entry.load_began_at
            if wait([loading], SWAP_SECONDS - waited if fallback else FIRST_LOAD_SECONDS).not_done:
                break
            if fallback is None:
                loading.result()
        if (model := entry.model or fallback) is None:
            raise UnavailableError("The model is still loading.")
        return model

    def _entry(self, key: ModelKey) -> _Entry:
        with self._lock:
            return self._entries.setdefault(key, _Entry())

    def _is_wanted(self, key: ModelKey, datasets: dict[str, Dataset]) -> bool:
        if key.uid not in datasets:
            return False
        in_service = key == self._serving.get(key.uid) or key.version == datasets[key.uid].active_model
        entry = self._entries[key]
        return in_service or entry.kept_until > time.monotonic() or bool(entry.loading and not entry.loading.done())

    def _load(self, entry: _Entry, dataset: Dataset, key: ModelKey, retry_seconds: float) -> Future[None]:
        with self._lock:
            last = entry.loading
            now = time.monotonic()
            if last and (not last.done() or (last.exception() and now - entry.load_began_at < retry_seconds)):
                return last
            entry.load_began_at = now
            entry.loading = self._loaders.submit(self._fill, entry, dataset.id, key)
            return entry.loading

    def _fill(self, entry: _Entry, dataset_id: int, key: ModelKey) -> None:
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        if entry.current(dataset):
            return
        try:
            entry.model = load_model(self.snapshots, dataset, key.version)
        except WhyrecError as error:
            log.error("model_not_loaded", dataset=dataset.name, version=key.version, cause=str(error))
            raise
        if key.version is not None:
            log.info("model_loaded", dataset=dataset.name, version=key.version)
        if key.version == dataset.active_model:
            self._swap(key)
        self._evict(entry)

    def _swap(self, key: ModelKey) -> None:
        """Note the dataset's active model, and let go of the one before unless it is asked for by its number."""
        with self._lock:
            before = self._serving.get(key.uid, key)
            self._serving[key.uid] = key
            if before != key and before in self._entries and self._entries[before].kept_until < time.monotonic():
                del self._entries[before]

    def _evict(self, spared: _Entry) -> None:
        with self._lock:
            excess = sum(model.size for model in self.held()) - self._capacity
            for key, entry in sorted(self._entries.items(), key=lambda pair: pair[1].used_at):
                if excess > 0 and entry is not spared and entry.model:
                    excess -= entry.model.size
                    del self._entries[key]

    def _load_completion(self, dataset_id: int, number: int) -> Completion:
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        version = get_version(self.snapshots.db, dataset, number)
        content = read_snapshot(self.snapshots.load(dataset, version, shared=False))
        assert isinstance(content, Completion)
        return content
