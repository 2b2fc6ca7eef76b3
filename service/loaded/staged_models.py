"""Loading the models that are about to be activated, beside the requests that the active ones answer."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import NamedTuple

from service.loaded.loaded_model import LoadedModel, load_version
from service.loaded.pacing import giving_way
from store.domain.errors import NotFoundError
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset, list_datasets
from store.training.staging import KEEP_SECONDS, WAIT_SECONDS, StagedModel, delaying_activation, read_staged_models
from store.training.versions import Version, get_version


class _Load(NamedTuple):
    version: Version
    began_at: float
    model: Future[LoadedModel]


class StagedModels:
    """The staged model of each dataset that this process serves."""

    def __init__(self, snapshots: SnapshotStore, loaders: Executor) -> None:
        self._snapshots = snapshots
        self._loaders = loaders
        self._tickets: set[str] = set()
        self._loads: dict[str, _Load] = {}

    def poll(self, serving: Callable[[Dataset], LoadedModel | None]) -> None:
        """Begin to load what has been staged, and drop what was never activated."""
        announced = read_staged_models(self._snapshots.db)
        if new := [staged for staged in announced if staged.ticket not in self._tickets]:
            datasets = {dataset.id: dataset for dataset in list_datasets(self._snapshots.db)}
            for staged in new:
                if (dataset := datasets.get(staged.version.snapshot.dataset_id)) and (before := serving(dataset)):
                    loading = self._loaders.submit(self._load, dataset, staged, before)
                    self._loads[dataset.cache_key] = _Load(staged.version, time.monotonic(), loading)
        self._tickets = {staged.ticket for staged in announced}
        for name, load in list(self._loads.items()):
            if load.model.done() and time.monotonic() - load.began_at > KEEP_SECONDS:
                self._loads.pop(name, None)

    def began_at(self, dataset: Dataset, number: int | None) -> float | None:
        """Return when this process began to load a version, if it is staged."""
        load = self._loads.get(dataset.cache_key)
        return load.began_at if load and load.version.version == number else None

    def take(self, dataset: Dataset, number: int | None) -> LoadedModel | None:
        """Return a version if it was staged, once it has loaded."""
        if number is None or self.began_at(dataset, number) is None:
            return None
        load = self._loads.pop(dataset.cache_key, None)
        # A job that died after staging leaves its number to the next one.
        with suppress(NotFoundError):
            version = get_version(self._snapshots.db, dataset, number)
            if load and load.version.snapshot == version.snapshot and not load.model.exception():
                model = load.model.result()
                model.version = version
                model.catch_up(self._snapshots.db, dataset)
                return model
        return None

    def _load(self, dataset: Dataset, staged: StagedModel, before: LoadedModel) -> LoadedModel:
        """A failure is left to the ordinary load after the activation, which reports it."""
        with delaying_activation(self._snapshots.db, staged), giving_way(WAIT_SECONDS / 2):
            model = load_version(self._snapshots, dataset, staged.version, before)
            model.prepare_like(before, self._snapshots.db, dataset)
            return model
