"""A dataset's items as they are at one revision.

A change makes a new `Catalogue`, so a request keeps the one that it began with. The lists of ids, titles and features
are too large to copy, and are shared.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import orjson

from service.state.background import declare_bulk, paced
from service.state.cache import Memo
from service.state.costs import spend
from service.state.item_features import ItemFeatures
from service.state.numbering import Numbering
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.conditions import Filter
from store.domain.records import Features
from store.reading.live import ItemRow

BULK_ITEMS = 250
"""A change of more items takes longer than a request should wait."""
_BYTES_PER_ITEM = 400
_COLUMNS: dict[str, type] = {"exists": bool, "listed": bool, "created": float}
_COLUMNS |= dict.fromkeys(["revisions", "described_revisions", "deleted_revisions"], np.int64)


@dataclass(frozen=True)
class Catalogue:
    """The items of one dataset. Each array has a value for every index that was given out when it was made."""

    memo: Memo
    numbering: Numbering
    titles: list[str | None]
    features: list[str]
    by_features: ItemFeatures
    exists: Mask
    listed: Mask
    """The items that a list may hold: those that are available and not hidden."""
    created: Vector
    """When each item was first written, in epoch seconds; NaN if that was not recorded."""
    revisions: Indices
    """When each last changed."""
    described_revisions: Indices
    """When the title or the features of each last changed, or later."""
    deleted_revisions: Indices
    """When each was last deleted, or zero."""
    id_ranks: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """Each item's place in the order of the ids."""
    revision: int = 0
    size: int = 0
    """About the bytes that it takes."""

    @classmethod
    def empty(cls, memo: Memo, numbering: Numbering) -> "Catalogue":
        features: list[str] = []
        columns: dict[str, Any] = {name: np.zeros(0, dtype) for name, dtype in _COLUMNS.items()}
        return cls(memo, numbering, [], features, ItemFeatures(features), **columns)

    def __len__(self) -> int:
        return len(self.exists)

    @property
    def ids(self) -> list[str]:
        return self.numbering.ids

    def index_of(self, item_id: str) -> int:
        """Return -1 for an item that does not exist."""
        item = self.numbering.indexes.get(item_id, len(self))
        return item if item < len(self) and self.exists[item] else -1

    def indexes_of(self, item_ids: Sequence[str]) -> Indices:
        spend(0.2 * len(item_ids))
        items = self.numbering.find(item_ids)
        return np.where(self.has(items), items, -1)

    def has(self, items: Indices) -> Mask:
        """Mark the items that exist."""
        is_numbered = (items >= 0) & (items < len(self))
        return is_numbered & self.exists.take(items, mode="clip") if len(self) else is_numbered

    def known(self, item_ids: Sequence[str]) -> Indices:
        """Return the distinct items that exist among these, in the order of their ids."""
        items = self.indexes_of(item_ids)
        items = items[items >= 0]
        return items[np.unique(self.id_ranks[items], return_index=True)[1]]

    def features_of(self, item: int) -> Features:
        spend(2 + len(self.features[item]) / 100)
        return orjson.loads(self.features[item])

    def matches(self, conditions: Filter) -> Mask:
        """Mark the items that pass a resolved filter, even those that are not listed."""
        name = orjson.dumps(conditions)

        def search() -> Mask:
            spend(len(name) * (5 + len(self) / 2_000))
            return self.by_features.matches(conditions)

        return self.memo.get(name, search)

    def has_feature(self, name: str) -> bool:
        """Say whether any item has a value under this name."""
        return self.memo.get(("has", name), lambda: bool((self.matches({name: {"exists": True}}) & self.exists).any()))

    def updated(self, changed: Iterable[ItemRow], revision: int) -> "Catalogue":
        """Take in the items that changed. Only the newest catalogue may be updated, by one thread at a time."""
        unread = iter(changed)
        rows = list(islice(unread, BULK_ITEMS + 1))
        if len(rows) > BULK_ITEMS:
            declare_bulk()
        rows += paced(unread)
        items = self.numbering.number([row.item_id for row in rows])
        count = len(self.ids)
        columns: dict[str, Any] = {name: np.pad(getattr(self, name), (0, count - len(self))) for name in _COLUMNS}
        self.titles.extend([None] * (count - len(self.titles)))
        self.features.extend(["{}"] * (count - len(self.features)))
        size = self.size + _BYTES_PER_ITEM * (count - len(self))
        redescribed = []
        for item, row in paced(zip(items.tolist(), rows, strict=True)):
            columns["exists"][item] = not row.deleted
            columns["listed"][item] = row.available and not (row.deleted or row.hidden)
            columns["created"][item] = np.nan if row.created_at is None else row.created_at
            columns["revisions"][item] = row.revision
            was_deleted = (row.deleted_revision or 0) > columns["deleted_revisions"][item]
            columns["deleted_revisions"][item] = row.deleted_revision or 0
            if was_deleted or (row.title, row.features) != (self.titles[item], self.features[item]):
                columns["described_revisions"][item] = row.revision
            self.titles[item] = row.title
            if row.features != self.features[item]:
                size += len(row.features) - len(self.features[item])
                self.features[item] = row.features
                redescribed.append(item)
        return replace(
            self,
            **columns,
            by_features=self.by_features.updated(redescribed),
            id_ranks=self._id_ranks(count),
            revision=revision,
            size=size,
            memo=self.memo._replace(version=revision),
        )

    def _id_ranks(self, count: int) -> Indices:
        """Return the ranks of the first `count` items, by fitting the new ones in among the others."""
        if count == len(self):
            return self.id_ranks
        id_of = self.ids.__getitem__
        order = np.empty(len(self), np.int64)
        order[self.id_ranks] = np.arange(len(self))
        new = sorted(range(len(self), count), key=id_of)
        order = np.insert(order, [bisect_left(order.data, id_of(item), key=id_of) for item in paced(new)], new)
        ranks = np.empty(count, np.int64)
        ranks[order] = np.arange(count)
        return ranks
