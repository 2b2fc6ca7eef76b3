"""One dataset's state: its catalogue, its events and its users, in one numbering of the items."""

from contextlib import nullcontext
from itertools import count
from typing import NamedTuple

from service.state.background import Background, Follower, declare_bulk, paced
from service.state.cache import Budget, Memo, size_of
from service.state.catalogue import Catalogue
from service.state.checkpoints import Checkpoints
from service.state.costs import spend
from service.state.events import DatasetEvents
from service.state.live_catalogue import LiveCatalogue
from service.state.numbering import Numbering
from service.state.search.state import SearchState
from service.state.users import Users
from service.state.visits import Visits
from solver.models.text import tf_idf
from solver.numerics.arrays import Sparse
from store.features.text import encode_text
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.event_changes import seconds_unread

BULK_SCAN_EVENTS = 20_000
BULK_SCAN_ITEMS = 50_000
BULK_TEXTS = 2_000
"""To scan more events or items, or to read more items' words, takes longer than a request should wait."""

next_serial = count(1).__next__
"""Returns a number that nothing else in this process has had."""


class _Words(NamedTuple):
    revision: int
    vectors: Sparse

    @classmethod
    def of(cls, catalogue: Catalogue) -> "_Words":
        if len(catalogue) > BULK_TEXTS:
            declare_bulk()
        products = catalogue.all_products()
        texts = ((catalogue.titles[item], catalogue.features_of(item)) for item in paced(products.tolist()))
        words = tf_idf(encode_text(texts, len(products), None).words)[0].tocoo()
        shape = len(catalogue), words.shape[1]
        return cls(catalogue.revision, Sparse((words.data, (products[words.row], words.col)), shape))


class DatasetState:
    """What is true of a dataset now. Each method takes the dataset's row, and answers as of its revision or later.

    During a bulk update, a request gets what was there before it.
    """

    def __init__(self, db: Database, background: Background, budget: Budget) -> None:
        self.db = db
        self.background = background
        self.budget = budget
        self.serial = next_serial()
        self._numbering = Numbering()
        self._catalogue = LiveCatalogue(db, background, Memo(budget.results, self.serial), self._numbering)
        self.users = Users(db, budget.users, self.serial, self._numbering)
        self.visits = Visits(db, budget.users, self.serial, self._numbering)
        self.search = SearchState(db, background, self._numbering, self._catalogue.at)
        self._checkpoints = Checkpoints(db, self._numbering)
        self._scan = Follower[DatasetEvents](background)
        self._log = Follower(background, 0)
        """Its updates change the events in place, and its value is the revision that the last one reached."""
        self._words = Follower[_Words](background)

    @property
    def size(self) -> int:
        """About the bytes that it takes, without its users."""
        words = size_of(self._words.value)
        return (
            words
            + self.search.size
            + sum(part.size for part in (self._catalogue.last_read, self._scan.value) if part is not None)
        )

    def catalogue(self, dataset: Dataset) -> Catalogue:
        return self._catalogue.at(dataset)

    def less_withdrawn(self, catalogue: Catalogue, dataset: Dataset) -> Catalogue:
        return self._catalogue.less_withdrawn(catalogue, dataset)

    def events(self, dataset: Dataset) -> DatasetEvents:
        """While a new scan is under way, the last one goes on following the log."""
        logged_after = dataset.changes_logged_after or 0
        products = self.catalogue(dataset).products
        grouped_at = min(products.revision, dataset.items_revision)

        def is_whole(found: DatasetEvents) -> bool:
            is_grouped = found.products.revision >= grouped_at or found.can_follow(products)
            return found.whole_until >= logged_after and is_grouped

        def has_followed(_: int) -> bool:
            is_grouped = events.products.revision >= grouped_at or not events.can_follow(products)
            return events.revision >= dataset.revision and is_grouped

        events = self._scan.get(is_whole, lambda: self._scanned(dataset))
        self._log.get(has_followed, lambda: events.follow(dataset, products))
        return events

    async def follow_if_quick(self, dataset: Dataset) -> None:
        """Take in a few changed events on the event loop, so that `events` need not wait for a thread."""
        events = self._scan.value
        if events is None or events.revision >= dataset.revision:
            return
        catalogue = self._catalogue.last_read
        if catalogue is None or catalogue.revision < dataset.items_revision:
            return
        if events.products.revision >= catalogue.products.revision:
            await events.follow_if_quick(dataset)

    def words(self, catalogue: Catalogue) -> Sparse:
        """Return the items' TF-IDF vectors, which stand in for a model's before the first training."""
        vectors = self._current_words(catalogue).vectors
        spend(vectors.nnz / 50)
        fitted = vectors.copy()
        fitted.resize(len(catalogue), vectors.shape[1])
        return fitted

    def lag_seconds(self, dataset: Dataset) -> float:
        """Return how far the live counts are behind the stored events. Those that were never read are not."""
        events = self._scan.value
        if events is None or events.whole_until >= dataset.revision:
            return 0
        return seconds_unread(self.db, dataset, events.whole_until)

    def follow(self, dataset: Dataset) -> None:
        """Bring up to date what has been read."""
        if self._catalogue.last_read is not None:
            self.catalogue(dataset)
        if self._scan.value:
            self.events(dataset)
        if self._words.value:
            self._current_words(self.catalogue(dataset))
        self.search.follow(dataset)

    def tidy(self, dataset: Dataset, *, has_model: bool) -> None:
        """Begin the work that no request waits for: the first scan, a checkpoint, and renewing what is spent."""
        events = self._scan.value
        if events is None or events.is_spent:
            self._scan.start(lambda found: not found.is_spent, lambda: self._scanned(dataset))
        elif self._checkpoints.may_be_due(dataset) and self._is_current(events, dataset):
            self.background.start(self._checkpoints, lambda: self._store(dataset, events))
        self._catalogue.tidy(dataset)
        self.search.prepare(dataset)
        if has_model:
            self._words.value = None

    def _current_words(self, catalogue: Catalogue) -> _Words:
        return self._words.get(lambda found: found.revision >= catalogue.revision, lambda: _Words.of(catalogue))

    def _scanned(self, dataset: Dataset) -> DatasetEvents:
        if is_large := dataset.events_written > BULK_SCAN_EVENTS or len(self._numbering.ids) > BULK_SCAN_ITEMS:
            declare_bulk()
        products = self.catalogue(dataset).products
        with self.background.large_task if is_large else nullcontext():
            # A later scan is asked for by what no checkpoint has.
            held = self._checkpoints.read(dataset, products) if self._scan.value is None else None
            events = DatasetEvents(self.db, dataset.id, self._numbering, products, held)
        self._catch_up(events, dataset)
        if held and events.whole_until < events.revision:
            # The log has lost its beginning since the checkpoint was read, so that one is no longer good.
            return self._scanned(dataset)
        return events

    def _catch_up(self, events: DatasetEvents, dataset: Dataset) -> None:
        with self.db.read() as connection:
            present = dataset_by_id(connection, dataset.id)
        events.follow(present, events.products)

    def _is_current(self, events: DatasetEvents, dataset: Dataset) -> bool:
        is_whole = events.whole_until >= max(dataset.changes_logged_after or 0, dataset.erased_revision)
        return is_whole and events.can_follow(self.catalogue(dataset).products)

    def _store(self, dataset: Dataset, events: DatasetEvents) -> None:
        with self.background.large_task:
            self._checkpoints.renew(dataset, events)
