"""What one dataset holds for search. Each part is read when it is first asked for, and then follows the writes."""

from collections.abc import Callable
from contextlib import nullcontext

from service.state.background import Background, Follower
from service.state.catalogue import Catalogue
from service.state.item_changes import BULK_ITEMS
from service.state.numbering import Numbering
from service.state.search.choices import Choices
from service.state.search.index import Merged, SearchIndex
from store.sql.database import Database
from store.sql.datasets import Dataset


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
        self._merged: Merged | None = None
        self._choices = Follower[Choices](background)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return sum(part.size for part in (self._index.value, self._choices.value) if part)

    def index(self, dataset: Dataset) -> SearchIndex:
        revision = min(self._catalogue(dataset).revision, dataset.items_revision)

        def is_current(index: SearchIndex) -> bool:
            has_language = index.stated_language == dataset.settings.language or index.as_of > dataset.revision
            return index.revision >= revision and has_language and not self._merged

        return self._index.get(is_current, lambda: self._indexed(dataset))

    def choices(self, dataset: Dataset) -> Choices:
        def followed() -> Choices:
            before = self._choices.value
            if before and before.follow(dataset):
                return before
            return Choices(self._db, dataset, self._numbering, self._background)

        return self._choices.get(lambda found: found.revision >= dataset.revision, followed)

    def follow(self, dataset: Dataset) -> None:
        """Bring up to date what has been read."""
        if self._index.value:
            self.index(dataset)
        if self._choices.value:
            self.choices(dataset)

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
