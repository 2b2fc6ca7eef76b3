"""The versions of one dataset that a process has loaded, and which of them answers. All share the dataset's state."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import structlog

from service.models.failures import Failure, Failures
from service.models.loaded_model import LoadedModel
from service.models.served_models import ServedModel, TrainedVersion, Untrained
from service.state.cache import Key
from service.state.dataset import DatasetState
from solver.models.registry import COMPLETION
from store.domain.errors import ConflictError, UnavailableError
from store.features.completions.completer import Completion
from store.snapshots.format import read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset
from store.training.staging import KEEP_SECONDS, WAIT_SECONDS, StagedModel, delaying_activation
from store.training.versions import Version, get_version

SWAP_SECONDS = WAIT_SECONDS
"""How long after a new version began to load a request still waits for it. After that, the one before answers."""
IDLE_SECONDS = 600
"""How long a version that is not active stays loaded after it was last asked for by its number."""
GRACE_SECONDS = 0.5
"""A version that is replaced stays at least this long, for the requests that began before the swap."""

log = structlog.get_logger()


class LoadedCompletion(NamedTuple):
    """A joint completion, with its version."""

    number: int
    completion: Completion
    size: int


class DatasetModels:
    """A dataset's state, with its loaded versions. It keeps its own size up to date in the process's cache."""

    def __init__(self, snapshots: SnapshotStore, state: DatasetState, key: Key) -> None:
        self.state = state
        self.failures = Failures()
        self.is_asked_for = False
        """Until it is, it has only been loaded ahead, and takes no room from another dataset."""
        self._snapshots = snapshots
        self._key = key
        self._versions: dict[int, TrainedVersion] = {}
        self._staged: TrainedVersion | None = None
        self._in_service: ServedModel | None = None
        """The last active model that did load. It answers while its successor cannot."""
        self._completion: LoadedCompletion | None = None
        self._size = 0

    @property
    def reads_events(self) -> bool:
        """Whether every list of the model in service depends on the newest events."""
        model = self._in_service
        return not isinstance(model, TrainedVersion) or model.loaded.snapshot.blend.live

    def held(self) -> set[ServedModel]:
        return {model for model in (*self._versions.values(), self._staged, self._in_service) if model}

    def active(self, dataset: Dataset) -> ServedModel:
        """Return the active model, or while that is slow to load the one that was served before.

        If it cannot be loaded, return the newest earlier version that can, or else the untrained model.
        """
        while (number := self.failures.answering(dataset.active_model)) is not None:
            if version := self._versions.get(number):
                return self._serve(version)
            loading = self.state.background.start((self, number), partial(self._try, self._load, dataset, number))
            if self._in_service is None:
                loading.finish()
            elif not loading.wait(SWAP_SECONDS):
                return self._in_service
        return before if isinstance(before := self._in_service, Untrained) else self._serve(Untrained(self.state))

    def version(self, dataset: Dataset, number: int) -> ServedModel:
        """Return a version, active or not. It stays loaded beside the active one for as long as it is asked for."""
        while (version := self._versions.get(number)) is None:
            self.state.background.start((self, number, "named"), partial(self._load, dataset, number)).finish()
        version.wanted_until = time.monotonic() + IDLE_SECONDS
        return version

    def completion(self, dataset: Dataset) -> LoadedCompletion | None:
        """Return the active completion, or if that cannot be loaded the newest earlier one that can."""
        while (number := self.failures.answering(dataset.active_completion)) is not None:
            if (loaded := self._completion) and loaded.number == number:
                return loaded
            self._try(self._load_completion, dataset, number)
        return None

    def stage(self, dataset: Dataset, staged: StagedModel) -> None:
        """Begin to load a version that is about to be activated. If that fails, the load afterwards reports it."""

        def load() -> None:
            with delaying_activation(self.state.db, staged), suppress(Exception):
                version = self._bound(dataset, staged.version)
                version.wanted_until = time.monotonic() + KEEP_SECONDS
                self._staged = version

        if self._in_service and staged.version.version not in self._versions:
            self.state.background.start((self, staged.version.version), load)

    def follow(self, dataset: Dataset) -> None:
        """Bring all that is loaded up to date."""
        self.state.follow(dataset)
        for model in self.held():
            model.at(dataset)

    def keep_up(self, dataset: Dataset) -> None:
        """Do what the next request would otherwise have to, and let go of what is no longer wanted."""
        self.failures.forget_outages()
        for load, active in (self._load, dataset.active_model), (self._load_completion, dataset.active_completion):
            for number in self.failures.due(active):
                self.state.background.start((self, number), partial(self._try, load, dataset, number)).finish()
        if self._in_service:
            self.state.tidy(dataset, has_model=isinstance(self._in_service, TrainedVersion))
            if isinstance(model := self.active(dataset), TrainedVersion) and model.loaded.version:
                self._snapshots.refill(dataset, model.loaded.version, model.loaded.buffer)
        now = time.monotonic()
        for number, version in list(self._versions.items()):
            if version is not self._in_service and version.wanted_until < now:
                self._versions.pop(number, None)
        if self._staged and self._staged.wanted_until < now:
            self._staged = None
        self.follow(dataset)
        self._measure()

    def _serve(self, model: ServedModel) -> ServedModel:
        if isinstance(before := self._in_service, TrainedVersion) and before is not model:
            before.wanted_until = max(before.wanted_until, time.monotonic() + GRACE_SECONDS)
        self._in_service = model
        return model

    def _try(self, load: Callable[[Dataset, int], None], dataset: Dataset, number: int) -> None:
        """Load a version, or else note which one answers in its place."""
        try:
            load(dataset, number)
        except Exception as error:
            if failure := Failure.of(error, self.state.db, dataset, number):
                self.failures[number] = failure
            elif number == dataset.active_model and self._in_service and (before := self._in_service.latest):
                self.failures[number] = Failure(str(error), before.number)
            else:
                raise
        else:
            self.failures.pop(number, None)

    def _load(self, dataset: Dataset, number: int) -> None:
        stored = get_version(self.state.db, dataset, number)
        if stored.model == COMPLETION:
            raise ConflictError(f"Version {number} is a {COMPLETION}, which has no components.")
        # A job that died after staging leaves its number to the next one.
        if (version := self._staged) and version.loaded.version and version.loaded.version.snapshot == stored.snapshot:
            self._staged = None
            version.wanted_until = 0
        else:
            version = self._bound(dataset, stored)
        self._versions[number] = version
        self._measure()
        log.info("model_loaded", dataset=dataset.name, version=number)

    def _bound(self, dataset: Dataset, version: Version) -> TrainedVersion:
        with self.state.background.large_task:
            loaded = LoadedModel.load(self._snapshots, dataset, version)
            if isinstance(before := self._in_service, TrainedVersion) and before.loaded.has_fetched_users:
                with suppress(UnavailableError):
                    _ = loaded.user_factors
        return TrainedVersion(self.state, dataset.id, loaded)

    def _load_completion(self, dataset: Dataset, number: int) -> None:
        buffer = self._snapshots.load(dataset, get_version(self.state.db, dataset, number), shared=False)
        content = read_snapshot(buffer)
        assert isinstance(content, Completion)
        self._completion = LoadedCompletion(number, content, len(buffer))

    def _measure(self) -> None:
        """Storing a size counts as a use, so a small change is not stored."""
        parts = self._completion, *(model.latest for model in self.held())
        size = self.state.size + sum(part.size for part in parts if part)
        held = self.state.budget.datasets
        if abs(size - self._size) <= self._size // 8 or held.peek(self._key) not in (self, None):
            return
        if self.is_asked_for or held.has_room_for(self._key, size):
            self._size = size
            held.put(self._key, self, size)
        else:
            held.drop(self._key)
