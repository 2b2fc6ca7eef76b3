"""Facets: for each value of a feature, how many of the products that a list may hold have it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.recommender.search.relevance import Relevance, eligible_items
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.numerics.arrays import Indices, Mask
from store.domain import limits


class _Values(NamedTuple):
    """Each pair of a value and an item that has it, by value and then by product."""

    labels: Sequence[str]
    values: Indices
    items: Indices
    groups: Indices
    """The same number for the pairs of one value and one product."""

    @classmethod
    def of(cls, catalogue: Catalogue, name: str) -> "_Values":
        spend(len(catalogue))
        labels, values, items = catalogue.by_features.values(name)
        keys = values << 32 | catalogue.products.of(items)
        order = np.argsort(keys)
        groups = np.cumsum(np.diff(keys[order], prepend=-1) != 0, dtype=np.int32)
        return cls(labels, values[order].astype(np.int32), items[order].astype(np.int32), groups)

    def counts(self, allowed: Mask) -> dict[str, int]:
        spend(20 + len(self.items) / 200)
        pairs = np.flatnonzero(allowed.take(self.items))
        counts = np.bincount(self.values[pairs[np.diff(self.groups[pairs], prepend=0) != 0]])
        found = np.flatnonzero(counts)
        commonest = found[np.argsort(-counts[found], kind="stable")[: limits.MAX_FACET_VALUES]]
        return {self.labels[value]: int(counts[value]) for value in commonest.tolist()}


def facets_of(catalogue: Catalogue, relevance: Relevance, names: Sequence[str]) -> dict[str, dict[str, int]]:
    """Return each feature's commonest values first. A product counts once for each value that it may be shown with."""
    allowed = eligible_items(catalogue, relevance.rules, relevance.eligible)

    def values_of(name: str) -> _Values:
        return catalogue.memo.get(("facet", name), lambda: _Values.of(catalogue, name))

    return {name: values_of(name).counts(allowed) for name in names}
