"""Caps: at most so many items of a list may share one value of a feature."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from service.recommender.rules.children import Children
from service.state.background import paced
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.feature_index import members_of
from solver.numerics.arrays import Indices
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Ranked
from store.domain.records import TYPED_HEADING
from store.features.columns import category

_DEPTH = 4
"""A search finds this many times the items that are still wanted, since some will be over a cap."""
_MOST_SEARCHED = 5_000


class Caps(NamedTuple):
    """The most products that may have each value of some features."""

    catalogue: Catalogue
    most: Mapping[str, int]
    children: Children
    """A product counts by the features of the item that is shown."""

    def values(self, item: int) -> set[tuple[str, str]]:
        features = self.catalogue.features_of(item) if self.most else {}
        return {
            (name, category(member))
            for name in self.most
            for member in members_of(features.get(name, features.get(TYPED_HEADING.sub("", name))))
            if member != ""
        }


class CapCounter:
    """Counts a list's products by value. One with several counts towards each, and one with no value towards none."""

    def __init__(self, caps: Caps, listed: Iterable[int] = ()) -> None:
        """The `listed` products count, whatever the caps."""
        self._caps = caps
        self._counts = Counter(key for product in listed for key in caps.values(caps.children.of(product)))

    def admit(self, product: int) -> bool:
        """Count a product by the first of its alternatives that breaks no cap, if there is one."""
        for item in self._caps.children.alternatives(product):
            values = self._caps.values(item)
            if all(self._counts[name, value] < self._caps.most[name] for name, value in values):
                self._counts.update(values)
                self._caps.children.settle(product, item)
                return True
        return False

    def over_cap(self) -> Indices:
        """Return the products of which no item can be admitted any longer."""
        full = [(name, value) for (name, value), count in self._counts.items() if count >= self._caps.most[name]]
        spend(20 * len(full))
        catalogue = self._caps.catalogue
        having = np.concatenate([np.zeros(0, np.int64), *(catalogue.by_features.having(*key) for key in paced(full))])
        if not catalogue.products:
            return having
        spend(len(catalogue) / 50)
        others = catalogue.offered.copy()
        others[having] = False
        return np.flatnonzero(catalogue.listed & ~catalogue.products.with_any(others))


def top_k_within_caps(scorer: Scorer, eligible: Eligible, k: int, counter: CapCounter) -> Ranked:
    """Go down the whole ranking, and keep the first k items that the caps admit.

    Each search after the first leaves out the values that are full, so a few are enough however deep the list goes.
    """
    items: list[int] = []
    scores: list[float] = []
    depth = _DEPTH
    while True:
        wanted = max(k - len(items), min(depth * (k - len(items)), _MOST_SEARCHED))
        found = scorer.top_k(eligible, wanted)
        for item, score in paced(zip(found.items.tolist(), found.scores.tolist(), strict=True)):
            if len(items) < k and counter.admit(item):
                items.append(item)
                scores.append(score)
        if len(items) == k or len(found.items) < wanted:
            return Ranked(np.array(items, np.int64), np.array(scores))
        eligible = eligible._replace(selection=eligible.selection.without(np.append(counter.over_cap(), found.items)))
        depth *= 2
