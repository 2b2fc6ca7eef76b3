"""Caps: at most so many items of a list may share one value of a feature."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import orjson

from service.recommender.rules.children import Children
from service.recommender.rules.pool import Pool
from service.state.background import paced
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.feature_index import members_of
from solver.numerics.arrays import Indices
from solver.scoring.topk import Ranked
from store.domain.records import TYPED_HEADING, Features
from store.features.columns import category

_DEPTH = 2
"""The first search finds this many times the items that are wanted, since some will be over a cap."""
_MOST_SEARCHED = 5_000


class Scored(NamedTuple):
    """A product with its score."""

    product: int
    score: float


@dataclass(frozen=True)
class Caps:
    """The most products that may have each value of some features. It is false if there is no cap."""

    catalogue: Catalogue
    most: Mapping[str, int]
    children: Children
    """A product counts by the features of the item that is shown."""

    def __bool__(self) -> bool:
        return bool(self.most)

    def counter(self, listed: Iterable[int] = ()) -> "CapCounter":
        """Begin to count a list. The `listed` products count, whatever the caps."""
        return CapCounter(self, listed)

    def values(self, item: int) -> Sequence[tuple[str, str]]:
        """Return the item's values of the capped features, each with its feature's name."""
        return _values_in(self.catalogue.features[item], *self.most) if self.most else ()


@lru_cache(maxsize=8_192)
def _values_in(stored_features: str, *names: str) -> Sequence[tuple[str, str]]:
    spend(2 + len(stored_features) / 100)
    features = orjson.loads(stored_features)
    return [(name, spelling) for name in names for spelling in values_of(features, name)]


def values_of(features: Features, name: str) -> dict[str, Any]:
    """Return a feature's values, each under the spelling that the catalogue's index has for it."""
    members = members_of(features.get(name, features.get(TYPED_HEADING.sub("", name))))
    return {category(member): member for member in members if member != ""}


class CapCounter:
    """Counts a list's products by value. One with several counts towards each, and one with no value towards none."""

    def __init__(self, caps: Caps, listed: Iterable[int]) -> None:
        self._caps = caps
        self._listed = set(listed)
        self._counts: dict[tuple[str, str], int] = {}
        for product in self._listed:
            self._count(caps.values(caps.children.of(product)))

    def admit(self, product: int, children: Children | None = None) -> bool:
        """Count a product that is not listed yet, by the first of its alternatives that breaks no cap, if it has one.

        `children` gives the alternatives, where they are fewer than for the whole list.
        """
        if product in self._listed:
            return False
        for item in (children or self._caps.children).alternatives(product):
            if self._take(product, item):
                self._listed.add(product)
                self._caps.children.settle(product, item)
                return True
        return False

    def over_cap(self) -> Indices:
        """Return the products of which no item can be admitted any longer."""
        catalogue = self._caps.catalogue
        refused = self._refused_items()
        if not catalogue.products:
            return refused
        spend(len(catalogue) / 50)
        others = catalogue.offered.copy()
        others[refused] = False
        return np.flatnonzero(catalogue.listed & ~catalogue.products.with_any(others))

    def _take(self, product: int, item: int) -> bool:
        values = self._caps.values(item)
        for name, value in values:
            if self._counts.get((name, value), 0) >= self._caps.most[name]:
                return False
        self._count(values)
        return True

    def _count(self, values: Iterable[tuple[str, str]]) -> None:
        for key in values:
            self._counts[key] = self._counts.get(key, 0) + 1

    def _refused_items(self) -> Indices:
        full = [(name, value) for (name, value), count in self._counts.items() if count >= self._caps.most[name]]
        return items_having(self._caps.catalogue, full)


def items_having(catalogue: Catalogue, values: list[tuple[str, str]]) -> Indices:
    """Return the items that have some values of features, each once for every one that it has."""
    spend(20 * len(values))
    return np.concatenate([np.zeros(0, np.int64), *(catalogue.by_features.having(*key) for key in paced(values))])


def admitted(pool: Pool, counter: CapCounter, wanted: int) -> Iterator[Scored]:
    """Go down the pool's whole ranking, and yield each product that the counter admits when its turn comes.

    `wanted` is about how many will be taken. Each search after the first leaves out the values that are full, so a few
    are enough however deep the list goes.
    """
    scorer = pool.scorer
    eligible = pool.eligible
    depth = _DEPTH * wanted
    while True:
        count = max(wanted, min(depth, _MOST_SEARCHED))
        found = scorer.top_k(eligible, count)
        for product, score in paced(zip(found.items.tolist(), found.scores.tolist(), strict=True)):
            if counter.admit(product, pool.children):
                yield Scored(product, score)
        if len(found.items) < count:
            return
        eligible = eligible._replace(selection=eligible.selection.without(np.append(counter.over_cap(), found.items)))
        depth *= 3


def top_k_within_caps(pool: Pool, counter: CapCounter, k: int) -> Ranked:
    """Return the first k products of the ranking that the caps admit."""
    best = list(islice(admitted(pool, counter, k), k))
    return Ranked(np.array([each.product for each in best], np.int64), np.array([each.score for each in best]))
