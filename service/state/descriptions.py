"""The titles and features of a catalogue's items and products. All its revisions share them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from service.state.background import declare_bulk, paced
from service.state.item_changes import ItemChanges
from solver.numerics.arrays import Indices
from store.domain.products import Description, Products

BULK_DESCRIPTIONS = 5_000
"""To describe more items of the products that changed takes longer than a request should wait."""


class Renewed(NamedTuple):
    """What an update came to."""

    items: Indices
    """Those with another title or other features than before."""
    with_new_features: list[int]
    added_bytes: int


class Descriptions:
    """`titles` and `features` are as lists show them, with what a child and its parent take from each other."""

    def __init__(self) -> None:
        self.titles: list[str | None] = []
        self.features: list[str] = []
        self.product_titles: dict[int, str | None] = {}
        """Of the products that go by the id of one of their children."""
        self._not_on_show: set[int] = set()
        self._own_titles: list[str | None] = []
        self._own_features: list[str] = []

    def update(self, changes: ItemChanges, products: Products, affected: Indices, count: int) -> Renewed:
        """Take in the changes to some of `count` items, and describe the `affected` products anew."""
        for titles in self.titles, self._own_titles:
            titles.extend([None] * (count - len(titles)))
        for texts in self.features, self._own_features:
            texts.extend(["{}"] * (count - len(texts)))
        for item, title, features in paced(zip(changes.items.data, changes.titles, changes.features, strict=True)):
            self._own_titles[item] = title
            self._own_features[item] = features
        is_on_show = ~changes.withheld & np.isnan(changes.seasons[:, 0])
        self._not_on_show.difference_update(changes.items[is_on_show].data if self._not_on_show else ())
        self._not_on_show.update(changes.items[~is_on_show].data)
        changed = []
        with_new_features = []
        added_bytes = 0
        for number, (item, (title, features, _)) in paced(enumerate(self._described(products, affected))):
            if number == BULK_DESCRIPTIONS:
                declare_bulk()
            if (title, features) != (self.titles[item], self.features[item]):
                changed.append(item)
                self.titles[item] = title
            if features != self.features[item]:
                with_new_features.append(item)
                added_bytes += len(features) - len(self.features[item])
                self.features[item] = features
        return Renewed(np.array(changed, np.int64), with_new_features, added_bytes)

    def stated_title(self, item: int) -> str | None:
        """Return the title of an item's own row, which is never one made from its children's."""
        return self._own_titles[item]

    def _described(self, products: Products, affected: Indices) -> Iterator[tuple[int, Description]]:
        for product in np.unique(affected).data:
            whole, items = products.describe(product, self._own)
            if whole is items[product]:
                self.product_titles.pop(product, None)
            else:
                self.product_titles[product] = whole.title
            yield from items.items()

    def _own(self, item: int) -> Description:
        return Description(self._own_titles[item], self._own_features[item], item not in self._not_on_show)
