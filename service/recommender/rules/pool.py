"""What one list is chosen from, and the same narrowed to some items, as a promotion or a group needs it."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.rules.children import Children
from service.state.costs import spend
from solver.numerics.arrays import Indices, Mask
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Selection


class Pool(NamedTuple):
    """The products that a list may hold, their scores, and the item that it would show of each."""

    context: ServingContext
    unboosted: Scorer
    eligible: Eligible
    children: Children
    good: Mask | None = None
    """The items that match a query well. No rule but a pin puts another above them."""

    @property
    def scorer(self) -> Scorer:
        return self.children.boosted(self.unboosted)

    def of_good_matches(self) -> "Pool":
        return self if self.good is None else self.among(self.good)

    def without(self, products: Indices | list[int]) -> "Pool":
        blocked = np.union1d(self.eligible.blocked, np.array(products, np.int64))
        return self._replace(eligible=self.eligible._replace(blocked=blocked))

    def among(self, items: Mask) -> "Pool":
        """Return the pool of the products that have a marked item, each of which then shows such an item."""
        spend(len(items) / 200 + self.context.microseconds_to_search / 4)
        children = self.children.among(items)
        products = self.eligible.selection.allowed & self.context.catalogue.products.with_any(children.allowed)
        eligible = self.eligible._replace(selection=Selection.of(products, self.context.vectors))
        return self._replace(eligible=eligible, children=children)
