"""A dataset's items as they are at one revision.

A change makes a new `Catalogue`, so a request keeps the one that it began with. The ids and the descriptions are too
large to copy, and are shared.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import orjson

from service.state.background import paced
from service.state.cache import Memo
from service.state.costs import spend
from service.state.descriptions import Descriptions
from service.state.item_changes import ItemChanges
from service.state.item_features import ItemFeatures
from service.state.numbering import Numbering
from service.state.seasons import Seasons
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.conditions import Filter
from store.domain.products import Products
from store.domain.records import Features
from store.reading.live import ItemRow

_BYTES_PER_ITEM = 400
_COLUMNS: dict[str, Any] = dict.fromkeys(["stored", "hidden", "withheld", "named", "has_text"], False) | {
    "created": np.nan
}
_COLUMNS |= dict.fromkeys(["revisions", "described_revisions", "deleted_revisions"], 0)
"""The arrays that follow the rows, each with its value for an id that has none."""


def _no_marks() -> Mask:
    return np.zeros(0, bool)


@dataclass(frozen=True)
class Catalogue:
    """The items and products of one dataset. Each array has a value for every index given out when it was made."""

    memo: Memo
    numbering: Numbering
    descriptions: Descriptions
    by_features: ItemFeatures
    stored: Mask
    """The ids that have a row, which a parent need not."""
    hidden: Mask
    withheld: Mask
    """Those whose own row says that they are hidden, or not available."""
    named: Mask
    """Those that a record of items has named, and not events alone."""
    has_text: Mask
    """Those with a title or a feature of their own."""
    created: Vector
    """When each item was first written, in epoch seconds; NaN if that was not recorded."""
    revisions: Indices
    """When each last changed."""
    described_revisions: Indices
    """When the title or the features of each last changed, or later."""
    deleted_revisions: Indices
    """When each was last deleted, or zero."""
    exists: Mask = field(default_factory=_no_marks)
    offered: Mask = field(default_factory=_no_marks)
    """The items that a list may show: no parent, and none that is withheld or whose parent is."""
    listed: Mask = field(default_factory=_no_marks)
    """The products that have such an item. Models, scores and counts know only products."""
    products: Products = field(default_factory=Products)
    seasons: Seasons = field(default_factory=Seasons)
    has_undescribed: bool = False
    """Whether some of the offered items are in the shop's catalogue, and some are not."""
    id_ranks: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """Each item's place in the order of the ids."""
    revision: int = 0
    size: int = 0
    """About the bytes that it takes."""

    @classmethod
    def empty(cls, memo: Memo, numbering: Numbering) -> "Catalogue":
        descriptions = Descriptions()
        columns: dict[str, Any] = {name: np.full(0, blank) for name, blank in _COLUMNS.items()}
        return cls(memo, numbering, descriptions, ItemFeatures(descriptions.features), **columns)

    def __len__(self) -> int:
        return len(self.exists)

    @property
    def ids(self) -> list[str]:
        return self.numbering.ids

    @property
    def titles(self) -> list[str | None]:
        return self.descriptions.titles

    @property
    def features(self) -> list[str]:
        return self.descriptions.features

    @property
    def in_catalogue(self) -> Mask:
        """The items that the shop's catalogue has. Where it has a parent but none of its children, it has them all."""
        is_parent = self.products.is_parent(len(self))
        return self.products.below(self.named & ~self.products.with_any(self.named & ~is_parent)) | self.named

    def product_title(self, product: int) -> str | None:
        return self.descriptions.product_titles.get(product, self.titles[product])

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
        return self._distinct(self.indexes_of(item_ids))

    def products_of(self, item_ids: Sequence[str]) -> Indices:
        """As `known`, for the products of the items."""
        return self._distinct(self.products.of(self.indexes_of(item_ids)))

    def are_products(self, items: Indices) -> Mask:
        return self.exists[items] & (self.products.of(items) == items)

    def all_products(self) -> Indices:
        return np.flatnonzero(self.are_products(np.arange(len(self))))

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
        changes = ItemChanges.read(changed, self.numbering)
        items = changes.items
        count = len(self.ids)
        columns = {name: _padded(getattr(self, name), count, blank) for name, blank in _COLUMNS.items()}
        for name in columns.keys() & ItemChanges._fields:
            columns[name][items] = getattr(changes, name)
        products = self._products(changes, count, revision)
        revisions = columns["revisions"]
        moved = items[:0] if products is self.products else products.moved_since(self.products)
        affected = self._pass_on(revisions, np.append(items, moved), products)
        renewed = self.descriptions.update(changes, products, affected, count)
        was_deleted = columns["deleted_revisions"][: len(self)] > self.deleted_revisions
        redescribed = np.concatenate([renewed.items, np.flatnonzero(was_deleted), moved])
        revisions[redescribed] = np.maximum(revisions[redescribed], revisions[products.of(redescribed)])
        columns["described_revisions"][redescribed] = revisions[redescribed]
        return replace(
            self,
            **columns,
            by_features=self.by_features.updated(renewed.with_new_features),
            products=products,
            seasons=self.seasons.updated(changes),
            id_ranks=self._id_ranks(count),
            revision=revision,
            size=self.size + _BYTES_PER_ITEM * (count - len(self)) + renewed.added_bytes,
            memo=self.memo._replace(version=revision),
        )._with_listing()

    def _distinct(self, items: Indices) -> Indices:
        items = items[items >= 0]
        return items[np.unique(self.id_ranks[items], return_index=True)[1]]

    def _products(self, changes: ItemChanges, count: int, revision: int) -> Products:
        if not (self.products or (changes.parents >= 0).any()):
            return self.products
        parents = _padded(self.products.parents, count, -1)
        if (parents[changes.items] == changes.parents).all():
            return self.products
        parents[changes.items] = changes.parents
        return Products(parents, revision)

    def _pass_on(self, revisions: Indices, changed: Indices, products: Products) -> Indices:
        """Raise the revision of each product that has a changed item, or had it until now. Return those products."""
        affected = products.of(np.append(changed, self.products.of(changed)))
        np.maximum.at(revisions, affected, np.tile(revisions[changed], 2))
        return affected

    def _with_listing(self) -> "Catalogue":
        is_parent = self.products.is_parent(len(self.stored))
        offered = self.stored & ~is_parent & ~self.products.below(self.withheld)
        exists = self.stored | is_parent
        is_mixed = bool(self.named.any() and (offered & ~self.named).any())
        listed = self.products.with_any(offered)
        return replace(self, exists=exists, offered=offered, listed=listed, has_undescribed=is_mixed)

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


def _padded(values: Any, count: int, blank: object) -> Any:
    return np.append(values, np.full(count - len(values), blank))
