"""The datasets that a process holds in memory, each with its state and its models, under one memory budget."""

from contextlib import suppress
from threading import Event, Lock

import structlog

from service.models.dataset_models import DatasetModels
from service.state.background import Background, Task, paced
from service.state.cache import Budget, Key
from service.state.dataset import DatasetState
from store.domain.errors import NotFoundError, WhyrecError
from store.snapshots.checkpoints import sweep_checkpoints
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset, get_dataset, list_datasets
from store.training.staging import read_staged_models

log = structlog.get_logger()


class ModelCache:
    """The datasets that were used least recently make room for others.

    Each is kept under its `cache_key`, which changes when the database goes back in time, so that it is loaded anew.
    """

    def __init__(self, snapshots: SnapshotStore, capacity: int) -> None:
        self.snapshots = snapshots
        self.budget = Budget.of(capacity)
        self.has_started = Event()
        """Set once the active models have had their first chance to load."""
        self._background = Background()
        self._preloaded: dict[str, int | None] = {}
        self._staged_tickets: set[str] = set()
        self._lock = Lock()

    def of(self, dataset: Dataset, *, is_asked_for: bool = True) -> DatasetModels:
        """Return what the process holds of a dataset, which at first is nothing. This reads nothing."""
        key = Key(dataset.cache_key)
        with self._lock:
            if (models := self.budget.datasets.get(key)) is None:
                models = DatasetModels(
                    self.snapshots, DatasetState(self.snapshots.db, self._background, self.budget), key
                )
                self.budget.datasets.put(key, models, 0)
            models.is_asked_for |= is_asked_for
        return models

    def peek(self, dataset: Dataset) -> DatasetModels | None:
        """As `of`, but only if there is something, and without counting that as a use."""
        return self.budget.datasets.peek(Key(dataset.cache_key))

    def load_error(self, dataset: Dataset) -> str | None:
        """Say why this process does not serve the dataset's active models, and what it serves instead."""
        return models.failures.describe(dataset) if (models := self.peek(dataset)) else None

    def take_in_writes(self, dataset_name: str) -> Task:
        """Begin to bring a dataset up to date if it is loaded, unless that is under way."""

        def follow() -> None:
            dataset = get_dataset(self.snapshots.db, dataset_name)
            if models := self.peek(dataset):
                models.follow(dataset)

        return self._background.start(("writes", dataset_name), follow)

    def refresh(self) -> None:
        """Load new versions before anyone asks, follow the writes, let go of what is idle, and tidy the disk."""
        datasets = list_datasets(self.snapshots.db)
        held = self.budget.datasets
        held.keep_owners({dataset.cache_key for dataset in datasets})
        for dataset in paced(datasets):
            try:
                with suppress(NotFoundError):
                    self._keep_up(dataset)
            except Exception as error:
                # One dataset's fault must not stop the others from following their writes.
                is_expected = isinstance(error, WhyrecError)
                log.warning("dataset_not_refreshed", dataset=dataset.name, cause=str(error), exc_info=not is_expected)
        self._preloaded = {dataset.cache_key: dataset.active_model for dataset in datasets}
        loaded: list[DatasetModels] = list(filter(None, map(held.peek, held)))
        bound = (model.latest for models in paced(loaded) for model in models.held())
        owners = {*(models.state.serial for models in loaded), *(model.memo.owner for model in bound if model)}
        self.budget.users.keep_owners(owners)
        self.budget.results.keep_owners(owners)
        self.snapshots.sweep()
        sweep_checkpoints(self.snapshots.db)

    def poll_staged(self) -> None:
        """Begin to load the versions that are about to take over from those in use."""
        announced = read_staged_models(self.snapshots.db)
        if new := [staged for staged in announced if staged.ticket not in self._staged_tickets]:
            datasets = {dataset.id: dataset for dataset in list_datasets(self.snapshots.db)}
            for staged in new:
                if (dataset := datasets.get(staged.version.snapshot.dataset_id)) and (models := self.peek(dataset)):
                    models.stage(dataset, staged)
        self._staged_tickets = {staged.ticket for staged in announced}

    def _keep_up(self, dataset: Dataset) -> None:
        held = self.budget.datasets
        if dataset.active_model != self._preloaded.get(dataset.cache_key) and held.size < held.capacity / 2:
            self.of(dataset, is_asked_for=False).active(dataset)
        if models := self.peek(dataset):
            models.keep_up(dataset)

    def close(self) -> None:
        self._background.close()
