"""The models that this process has loaded, by dataset and version: swapped whole, and kept under a memory cap."""

import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock
from typing import Any, NamedTuple

import structlog

from service.loaded.last_known import LastKnown
from service.loaded.loaded_model import LoadedModel, load_model
from service.loaded.staged_models import StagedModels
from service.loaded.user_cache import UserCache
from solver.models.registry import COMPLETION, signal_classes
from store.domain.errors import ConflictError, UnavailableError, WhyrecError
from store.features.completions.completer import Completion
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import DamagedSnapshotError, SnapshotStore
from store.sql.datasets import Dataset, dataset_by_id, list_datasets
from store.training.staging import WAIT_SECONDS
from store.training.versions import get_version, version_before

SWAP_SECONDS = WAIT_SECONDS
"""How long after a new version began to load a request still waits for it. After that, the one before answers."""
FIRST_LOAD_SECONDS = 120
RETRY_SECONDS = 2
FAILURE_SECONDS = 60
"""How long a version that could not be loaded is left before it is tried again."""
IDLE_SECONDS = 600
"""How long a version that is not active stays loaded after it was last asked for by its number."""
USERS_SHARE = 32
"""Users' states get one part in this many of the models' memory, on top of it."""

log = structlog.get_logger()


class ModelKey(NamedTuple):
    """Names a loaded model: its dataset, and its version or None for the untrained one."""

    dataset: str
    """Its `cache_key`, which changes when the database goes back in time, so that all of it is loaded anew."""
    version: int | None


@dataclass(frozen=True)
class _Failure:
    """Why a version cannot be loaded, and which one serves in its place: None for the untrained model."""

    cause: str
    substitute: int | None
    retry_at: float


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

    def __init__(self, snapshots: SnapshotStore, capacity: int, last_known: LastKnown | None = None) -> None:
        # Importing a signal loads or compiles its kernels, which no request should wait for.
        signal_classes()
        self.snapshots = snapshots
        self.last_known = last_known
        """None unless reads may go on while the database is away."""
        self.users: UserCache[Any] = UserCache(capacity // USERS_SHARE)
        self._capacity = capacity
        self._entries: dict[ModelKey, _Entry] = {}
        self._serving: dict[str, ModelKey] = {}
        """Each dataset's last active model that did load. It answers while its successor cannot."""
        self._preloaded: dict[str, int | None] = {}
        self._failures: dict[ModelKey, _Failure] = {}
        self._lock = Lock()
        self._loaders = ThreadPoolExecutor(4, thread_name_prefix="loader")
        self._staged = StagedModels(snapshots, self._loaders)
        self._completions = lru_cache(maxsize=32)(self._load_completion)

    def active(self, dataset: Dataset) -> LoadedModel:
        """Return the dataset's active model, or while that is slow to load the one that this process served before.

        If it cannot be loaded, return the newest earlier version that can, or else the untrained model.
        """
        if model := self.get_if_loaded(dataset):
            return model
        before = self._in_service(dataset)
        while True:
            key = self._to_serve(dataset.cache_key, dataset.active_model)
            try:
                return self._get(dataset, key.version, before)
            except Exception:
                if key not in self._failures:
                    raise

    def load_error(self, dataset: Dataset) -> str | None:
        """Say why this process does not serve the dataset's active models, and what it serves instead."""
        errors = []
        for number, fallback in (
            (dataset.active_model, "the simple rules answer"),
            (dataset.active_completion, "no features are inferred"),
        ):
            if failure := self._failures.get(ModelKey(dataset.cache_key, number)):
                version = self._to_serve(dataset.cache_key, number).version
                instead = fallback if version is None else f"version {version} answers"
                errors.append(f"Version {number} cannot be loaded, so {instead}. {failure.cause}")
        return " ".join(errors) or None

    def completion(self, dataset: Dataset) -> tuple[int, Completion] | None:
        """Return the active completion and its version, or if that cannot be loaded the newest earlier one that can."""
        key = ModelKey(dataset.cache_key, dataset.active_completion)
        while (version := (key := self._due(key)).version) is not None:
            try:
                completion = self._completions(dataset.cache_key, dataset.id, version)
            except Exception as error:
                if not (failure := self._note_failure(dataset, key, error)):
                    raise
                key = ModelKey(key.dataset, failure.substitute)
            else:
                with self._lock:
                    self._failures.pop(key, None)
                return version, completion
        return None

    def version(self, dataset: Dataset, number: int) -> LoadedModel:
        """Return a version, active or not. It stays loaded beside the active one for as long as it is asked for."""
        key = ModelKey(dataset.cache_key, number)
        if key not in self._entries and get_version(self.snapshots.db, dataset, number).model == COMPLETION:
            raise ConflictError(f"Version {number} is a {COMPLETION}, which has no components.")
        self._entry(key).kept_until = time.monotonic() + IDLE_SECONDS
        return self._get(dataset, number, None)

    def get_if_loaded(self, dataset: Dataset) -> LoadedModel | None:
        """Return the dataset's active model if it is loaded."""
        key = self._to_serve(dataset.cache_key, dataset.active_model)
        entry = self._entries.get(key)
        if entry is None or (model := entry.current(dataset)) is None:
            return None
        entry.used_at = time.monotonic()
        if self._serving.get(dataset.cache_key) != key:
            self._swap(key)
        return model

    def peek(self, dataset: Dataset) -> LoadedModel | None:
        """Return the dataset's active model if it is loaded, without counting that as a use."""
        entry = self._entries.get(self._to_serve(dataset.cache_key, dataset.active_model))
        return entry.current(dataset) if entry else None

    def held(self) -> list[LoadedModel]:
        return [entry.model for entry in list(self._entries.values()) if entry.model]

    def refresh(self) -> None:
        """Load new versions before anyone asks, let go of idle ones, and keep Redis and the disk in order."""
        datasets = {dataset.cache_key: dataset for dataset in list_datasets(self.snapshots.db)}
        with self._lock:
            self._failures = {
                key: failure
                for key, failure in self._failures.items()
                if (dataset := datasets.get(key.dataset))
                and (key.version or 0) <= max(dataset.active_model or 0, dataset.active_completion or 0)
            }
            self._serving = {name: key for name, key in self._serving.items() if name in datasets}
            self._entries = {key: entry for key, entry in self._entries.items() if self._is_wanted(key, datasets)}
        self._preloaded = {name: self._preload(dataset) for name, dataset in datasets.items()}
        for name, dataset in datasets.items():
            if ModelKey(name, dataset.active_completion) in self._failures:
                self.completion(dataset)
        self.users.keep_models({model.serial for model in self.held()})
        self.snapshots.sweep()

    def poll_staged(self) -> None:
        """Begin to load the versions that are about to take over from those in use."""
        self._staged.poll(self._in_service)

    def close(self) -> None:
        self._loaders.shutdown(cancel_futures=True)

    def _in_service(self, dataset: Dataset) -> LoadedModel | None:
        entry = self._entries.get(self._serving.get(dataset.cache_key, ModelKey("", None)))
        return entry.model if entry else None

    def _to_serve(self, cache_key: str, version: int | None) -> ModelKey:
        """Return the key of a version, or of its substitute if it cannot be loaded."""
        key = ModelKey(cache_key, version)
        while failure := self._failures.get(key):
            key = ModelKey(cache_key, failure.substitute)
        return key

    def _due(self, key: ModelKey) -> ModelKey:
        """Return the first of a version and its substitutes that has not failed lately."""
        while (failure := self._failures.get(key)) and failure.retry_at > time.monotonic():
            key = ModelKey(key.dataset, failure.substitute)
        return key

    def _preload(self, dataset: Dataset) -> int | None:
        """Load the version that should serve, if it is new or due for another try. Return its number."""
        name = dataset.cache_key
        key = self._due(ModelKey(name, dataset.active_model))
        entry = self._entries.get(key)
        model = entry and entry.model
        has_room = sum(model.size for model in self.held()) < self._capacity / 2
        is_new = key.version != self._preloaded.get(name)
        if model and model.version:
            self.snapshots.refill(dataset, model.version, model.buffer)
        elif key in self._failures or (is_new and (name in self._serving or has_room)):
            wait([self._load(self._entry(key), dataset, key, retry_seconds=0)], FIRST_LOAD_SECONDS)
        return key.version

    def _get(self, dataset: Dataset, number: int | None, fallback: LoadedModel | None) -> LoadedModel:
        key = ModelKey(dataset.cache_key, number)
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
        if key.dataset not in datasets:
            return False
        wanted = self._to_serve(key.dataset, datasets[key.dataset].active_model)
        in_service = key in (wanted, self._serving.get(key.dataset))
        entry = self._entries[key]
        return in_service or entry.kept_until > time.monotonic() or bool(entry.loading and not entry.loading.done())

    def _load(self, entry: _Entry, dataset: Dataset, key: ModelKey, retry_seconds: float) -> Future[None]:
        with self._lock:
            last = entry.loading
            now = time.monotonic()
            if last and (not last.done() or (last.exception() and now - entry.load_began_at < retry_seconds)):
                return last
            entry.load_began_at = self._staged.began_at(dataset, key.version) or now
            entry.loading = self._loaders.submit(self._fill, entry, dataset.id, key)
            return entry.loading

    def _fill(self, entry: _Entry, dataset_id: int, key: ModelKey) -> None:
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        if entry.current(dataset):
            return
        try:
            entry.model = self._staged.take(dataset, key.version) or load_model(self.snapshots, dataset, key.version)
        except Exception as error:
            self._note_failure(dataset, key, error)
            raise
        with self._lock:
            self._failures.pop(key, None)
        if key.version is not None:
            log.info("model_loaded", dataset=dataset.name, version=key.version)
        if key == self._to_serve(key.dataset, dataset.active_model):
            self._swap(key)
        self._evict(entry)

    def _note_failure(self, dataset: Dataset, key: ModelKey, error: Exception) -> _Failure | None:
        """Log an error, and remember it unless it is an outage, which says nothing about the version."""
        is_expected = isinstance(error, WhyrecError)
        cause = str(error) if is_expected else f"It raised {type(error).__name__}, which the server's log describes."
        log.error("model_not_loaded", dataset=dataset.name, version=key.version, cause=cause, exc_info=not is_expected)
        is_outage = isinstance(error, UnavailableError) and not isinstance(error, DamagedSnapshotError)
        if key.version is None or is_outage:
            return None
        substitute = version_before(self.snapshots.db, dataset, key.version)
        with self._lock:
            failure = self._failures[key] = _Failure(cause, substitute, time.monotonic() + FAILURE_SECONDS)
        return failure

    def _swap(self, key: ModelKey) -> None:
        """Note the dataset's active model, and let go of the one before unless it is asked for by its number."""
        with self._lock:
            before = self._serving.get(key.dataset, key)
            self._serving[key.dataset] = key
            old, new = (self._entries.get(each, _Entry()).model for each in (before, key))
            if old and new:
                new.views_in_use |= old.views_in_use
            if before != key and before in self._entries and self._entries[before].kept_until < time.monotonic():
                del self._entries[before]

    def _evict(self, spared: _Entry) -> None:
        with self._lock:
            excess = sum(model.size for model in self.held()) - self._capacity
            for key, entry in sorted(self._entries.items(), key=lambda pair: pair[1].used_at):
                if excess > 0 and entry is not spared and entry.model:
                    excess -= entry.model.size
                    del self._entries[key]

    def _load_completion(self, _cache_key: str, dataset_id: int, number: int) -> Completion:
        with self.snapshots.db.read() as connection:
            dataset = dataset_by_id(connection, dataset_id)
        version = get_version(self.snapshots.db, dataset, number)
        content = read_snapshot(self.snapshots.load(dataset, version, shared=False))
        assert isinstance(content, Completion)
        return content
