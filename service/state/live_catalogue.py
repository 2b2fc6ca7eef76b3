"""A dataset's catalogue as it follows the writes."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.state.background import Background, Follower
from service.state.cache import Memo
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.feature_index import FeatureIndex
from service.state.numbering import Numbering
from solver.numerics.arrays import Indices, Mask
from store.reading.live import changed_items, withdrawn_items
from store.sql.database import Database
from store.sql.datasets import Dataset

_NO_ITEMS = np.zeros(0, np.int64)


class _Withdrawn(NamedTuple):
    """The items that were hidden or deleted up to a revision, which the catalogue may have yet to reach."""

    revision: int = 0
    unlisted: Indices = _NO_ITEMS
    deleted: Indices = _NO_ITEMS

    def taken_from(self, catalogue: Catalogue, newest: Catalogue) -> Catalogue:
        def marks() -> tuple[Mask, Mask, Mask]:
            spend(len(catalogue) / 100)
            exists = catalogue.exists & newest.exists[: len(catalogue)]
            is_withdrawn = newest.withheld[: len(catalogue)] | (catalogue.stored & ~exists)
            if self.revision > newest.revision:
                exists[self.deleted[catalogue.has(self.deleted)]] = False
                is_withdrawn[self.unlisted[catalogue.has(self.unlisted)]] = True
            offered = catalogue.offered & ~catalogue.products.below(is_withdrawn)
            return exists, offered, catalogue.products.with_any(offered)

        memo = catalogue.memo._replace(version=(catalogue.revision, max(self.revision, newest.revision)))
        exists, offered, listed = memo.get("less withdrawn", marks)
        return replace(catalogue, exists=exists, offered=offered, listed=listed, memo=memo)


class _NewIndex(NamedTuple):
    source: Catalogue
    features: FeatureIndex

    def for_catalogue(self, later: Catalogue) -> Catalogue:
        if later.by_features.index is not self.source.by_features.index:
            return later
        changed = frozenset(np.flatnonzero(later.revisions > self.source.revision).tolist())
        unindexed = later.by_features.unindexed & changed
        return replace(later, by_features=replace(later.by_features, index=self.features, unindexed=unindexed))


class LiveCatalogue:
    """The newest catalogue that has been read, and what has been withdrawn from it since."""

    def __init__(self, db: Database, background: Background, memo: Memo, numbering: Numbering) -> None:
        self._db = db
        self._background = background
        self._memo = memo
        self._numbering = numbering
        self._newest = Follower[Catalogue](background)
        self._withdrawn = Follower(background, _Withdrawn())
        self._new_index: _NewIndex | None = None

    @property
    def last_read(self) -> Catalogue | None:
        return self._newest.value

    def at(self, dataset: Dataset) -> Catalogue:
        """Return the catalogue at the dataset's revision or later, or during a bulk update the one before it."""
        return self._newest.get(lambda found: found.revision >= dataset.items_revision, lambda: self._read(dataset))

    def tidy(self, dataset: Dataset) -> None:
        """Begin to index the features anew, if many have changed."""
        if (catalogue := self.at(dataset)).by_features.needs_index and not self._new_index:
            self._background.start((self, "index"), lambda: self._index(catalogue))

    def less_withdrawn(self, catalogue: Catalogue, dataset: Dataset) -> Catalogue:
        """Return a catalogue that may lag, less the items that have been hidden or deleted since."""
        newest = self._newest.value
        assert newest is not None
        # While the database is away, the newest catalogue is all that can be known.
        if catalogue.revision >= (dataset.items_revision or newest.revision):
            return catalogue
        withdrawn = self._withdrawn.get(
            lambda found: max(found.revision, newest.revision) >= dataset.items_revision,
            lambda: self._read_withdrawn(dataset),
        )
        return withdrawn.taken_from(catalogue, self._newest.value or newest)

    def _read(self, dataset: Dataset) -> Catalogue:
        before = self._newest.value
        if before is None:
            before = Catalogue.empty(self._memo, self._numbering)
        if new_index := self._new_index:
            self._new_index = None
            before = new_index.for_catalogue(before)
        with closing(changed_items(self._db, dataset, before.revision)) as rows:
            return before.updated(rows, dataset.items_revision)

    def _read_withdrawn(self, dataset: Dataset) -> _Withdrawn:
        before = self._withdrawn.value
        newest = self._newest.value
        assert before and newest is not None
        before = before if before.revision > newest.revision else _Withdrawn(newest.revision)
        found = withdrawn_items(self._db, dataset, before.revision)
        items = self._numbering.find(found)
        deleted = items[np.array(list(found.values()), bool)]
        return _Withdrawn(dataset.items_revision, np.append(before.unlisted, items), np.append(before.deleted, deleted))

    def _index(self, catalogue: Catalogue) -> None:
        """Index the features anew, for the next change of the catalogue to take over."""
        self._new_index = _NewIndex(catalogue, catalogue.by_features.reindexed().index)
