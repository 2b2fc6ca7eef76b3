"""What one dataset holds for search. Each part is read when it is first asked for, and then follows the writes."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

from service.state.background import BULK_SECONDS, Background, Follower
from service.state.catalogue import Catalogue
from service.state.item_changes import BULK_ITEMS
from service.state.numbering import Numbering
from service.state.search.choices import Choices
from service.state.search.embeddings import Embeddings, QueryModel
from service.state.search.index import Merged, SearchIndex
from store.impressions.placements import list_placements
from store.sql.database import Database
from store.sql.datasets import Dataset

POLL_SECONDS = 0.25
"""While the workers have items left to embed, their progress is read this often at most."""
LOADING_SECONDS = 3
"""How long after a model or its vectors began to load a search still waits. After that it goes by words alone."""


class SearchState:
    """Each method takes the dataset's row, and answers as of its revision or later, but for a bulk update."""

    def __init__(
        self, db: Database, background: Background, numbering: Numbering, catalogue: Callable[[Dataset], Catalogue]
    ) -> None:
        self._db = db
        self._background = background
        self._numbering = numbering
        self._catalogue = catalogue
        self._index = Follower[SearchIndex](background)
        self._placements_revision = 0
        self._merged: Merged | None = None
        self._choices = Follower[Choices](background)
        self._embeddings = Follower[Embeddings](background)
        self._query_model = Follower[QueryModel](background)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        encoder = self._query_model.value and self._query_model.value.encoder
        parts = self._index.value, self._choices.value, self._embeddings.value, encoder
        return sum(part.size for part in parts if part)

    def has_index(self, dataset: Dataset, seconds: float) -> bool:
        """Begin the first index if there is none. Say whether it is made within so many seconds of that."""
        return bool(self._index.value) or self._index.start(bool, lambda: self._indexed(dataset)).wait(seconds)

    def prepare(self, dataset: Dataset) -> None:
        """Read all that a search needs before anyone asks, if a placement is for searching."""
        if not self._index.value and dataset.placements_revision > self._placements_revision:
            self._placements_revision = dataset.placements_revision
            layers = (
                layer for each in list_placements(self._db, dataset) for arm in each.assignments for layer in arm.layers
            )
            if any(layer.strategy == "search" for layer in layers):
                for read in self.index, self.choices, self.embeddings, self.query_model:
                    self._background.start((self, read.__name__), partial(read, dataset))

    def index(self, dataset: Dataset) -> SearchIndex:
        revision = min(self._catalogue(dataset).revision, dataset.items_revision)

        def is_current(index: SearchIndex) -> bool:
            has_language = index.stated_language == dataset.settings.language or index.as_of > dataset.revision
            return index.revision >= revision and has_language and not self._merged

        return self._index.get(is_current, lambda: self._indexed(dataset))

    def choices(self, dataset: Dataset) -> Choices | None:
        # While the database is away, its revision is 0.
        if not dataset.revision:
            return self._choices.value

        def followed() -> Choices:
            before = self._choices.value
            if before and before.follow(dataset):
                return before
            return Choices(self._db, dataset, self._numbering, self._background)

        return self._choices.get(lambda found: found.revision >= dataset.revision, followed)

    def embeddings(self, dataset: Dataset, *, waits: bool = True) -> Embeddings | None:
        """Return the vectors of the dataset's `text_model` as they were a moment ago, unless they are slow to read."""
        if not (model := dataset.settings.text_model):
            return None

        def is_current(found: Embeddings) -> bool:
            is_fresh = found.progress.has_reached(dataset) or time.monotonic() < found.read_at + POLL_SECONDS
            return found.model == model and is_fresh

        def read() -> Embeddings:
            before = self._embeddings.value
            before = before if before and before.model == model else Embeddings(model)
            return before.updated(self._db, dataset, self._numbering)

        if not ((found := self._embeddings.value) and is_current(found)) and dataset.revision:
            is_held = found is not None and found.model == model
            self._embeddings.start(is_current, read).wait(waits * (BULK_SECONDS if is_held else LOADING_SECONDS))
        return found if (found := self._embeddings.value) and found.model == model else None

    def query_model(self, dataset: Dataset) -> QueryModel | None:
        """Return the dataset's `text_model`, unless it is slow to load."""
        if not (name := dataset.settings.text_model):
            return None

        def is_current(found: QueryModel) -> bool:
            return found.name == name and time.monotonic() < found.retry_at

        if not ((found := self._query_model.value) and is_current(found)):
            is_retry = found is not None and found.name == name
            self._query_model.start(is_current, lambda: QueryModel.load(name)).wait(0 if is_retry else LOADING_SECONDS)
        return found if (found := self._query_model.value) and found.name == name else None

    def follow(self, dataset: Dataset) -> None:
        """Bring up to date what has been read."""
        if self._index.value:
            self.index(dataset)
        if self._choices.value:
            self.choices(dataset)
        if not dataset.settings.text_model:
            self._embeddings.value = self._query_model.value = None
        elif self._embeddings.value:
            self.embeddings(dataset)

    def _indexed(self, dataset: Dataset) -> SearchIndex:
        index = self._index.value or SearchIndex()
        catalogue = self._catalogue(dataset)
        if merged := self._merged:
            index = index.taking_over(merged)
        is_first = not index.segments and len(catalogue) > BULK_ITEMS
        with self._background.large_task if is_first else nullcontext():
            index = index.updated(catalogue, dataset)
        if merged:
            self._merged = None
        if index.needs_merge and not self._merged:
            self._background.start((self, "merge"), lambda: self._merge(index, catalogue))
        return index

    def _merge(self, index: SearchIndex, catalogue: Catalogue) -> None:
        """No request waits for this. The next update takes it over."""
        with self._background.large_task:
            self._merged = index.merged(catalogue)
