"""The features of a catalogue's items at one revision: an index, with the items that changed since laid over it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from service.state.costs import lazy
from service.state.feature_index import FOR_EVER, FeatureIndex
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.conditions import Filter

MAX_UNINDEXED = 1_000


@dataclass(frozen=True)
class ItemFeatures:
    """Finds items by their features. It knows nothing of which items are hidden or deleted."""

    stored: Sequence[str]
    """Each item's features as JSON. The list is the catalogue's, and grows with it."""
    size: int = 0
    index: FeatureIndex = field(default_factory=lambda: FeatureIndex([]))
    unindexed: frozenset[int] = frozenset()
    """The items whose features changed after the index was built."""

    def updated(self, changed: Collection[int]) -> "ItemFeatures":
        """Take in the items whose entries in `stored` have changed."""
        if len(changed) > MAX_UNINDEXED:
            return self.reindexed()
        return ItemFeatures(self.stored, len(self.stored), self.index, self.unindexed.union(changed))

    @property
    def needs_index(self) -> bool:
        return len(self.unindexed) > MAX_UNINDEXED

    def reindexed(self) -> "ItemFeatures":
        stored = list(self.stored)
        return ItemFeatures(self.stored, len(stored), FeatureIndex(stored))

    @property
    def names(self) -> set[str]:
        """Every feature's name, and perhaps some that no item has any longer."""
        return self.index.names | self._recent[1].names

    def matches(self, conditions: Filter) -> Mask:
        """Mark the items that pass a resolved filter."""
        indexed = self.index.matches(conditions)
        passed = np.full(self.size, _FEATURELESS.matches(conditions)[0])
        passed[: len(indexed)] = indexed
        items, recent = self._recent
        passed[items] = recent.matches(conditions)
        return passed

    def having(self, name: str, value: str) -> Indices:
        """Return the items that have a value, spelt as `store.features.columns.category` spells it."""
        items, recent = self._recent
        found = [
            places[self._is_indexed[places]] if len(items) else places for places in self.index.having(name, value)
        ]
        return np.concatenate([items[:0], *found, *(items[places] for places in recent.having(name, value))])

    def values(self, name: str) -> tuple[Sequence[str], Indices, Indices]:
        """Return a feature's values in their order, and then each pair of a value's place there and an item."""
        items, recent = self._recent
        found = [
            (labels, counts, places, self._is_indexed[places]) for labels, counts, places in self.index.values(name)
        ]
        found += [(labels, counts, items[places], places >= 0) for labels, counts, places in recent.values(name)]
        distinct = sorted({label for labels, *_ in found for label in labels} - {""})
        numbers = {label: number for number, label in enumerate(distinct)}
        pairs = [np.zeros((2, 0), np.int64)]
        for labels, counts, owners, is_current in found:
            values = np.array([numbers.get(label, -1) for label in labels], np.int64).repeat(counts)
            pairs.append(np.array([values, owners])[:, is_current & (values >= 0)])
        values, owners = np.concatenate(pairs, axis=1)
        return distinct, values, owners

    def numbers(self, name: str) -> Vector:
        """Return each item's number under a name. NaN is none."""
        indexed = self.index.numbers(name)
        numbers = np.pad(indexed, (0, self.size - len(indexed)), constant_values=np.nan)
        items, recent = self._recent
        numbers[items] = recent.numbers(name)
        return numbers

    def value_counts(self, name: str) -> Indices:
        """Return how many values each item has under a name."""
        indexed = self.index.value_counts(name)
        counts = np.pad(indexed, (0, self.size - len(indexed)))
        items, recent = self._recent
        counts[items] = recent.value_counts(name)
        return counts

    def dates(self, name: str) -> tuple[Indices, Indices]:
        """Return the instants among a feature's values, in no order, and the item that has each."""
        items, recent = self._recent
        found = [(items[:0], items[:0])]
        for instants, places in self.index.dates(name):
            is_current = self._is_indexed[places]
            found.append((instants[is_current], places[is_current]))
        found += [(instants, items[places]) for instants, places in recent.dates(name)]
        all_instants, all_items = zip(*found, strict=True)
        return np.concatenate(all_instants), np.concatenate(all_items)

    def narrowed(self, name: str, first: int, last: int) -> tuple[int, int]:
        """Return the shortest period that holds the same dates of a feature as this one. It seldom moves with time."""
        latest, earliest = FOR_EVER
        for instants, _ in (*self.index.dates(name), *self._recent[1].dates(name)):
            if len(within := instants[instants.searchsorted(first) : instants.searchsorted(last, "right")]):
                earliest = min(earliest, int(within[0]))
                latest = max(latest, int(within[-1]))
        return earliest, latest

    @lazy
    def _recent(self) -> tuple[Indices, FeatureIndex]:
        items = sorted(self.unindexed)
        return np.array(items, np.int64), FeatureIndex([self.stored[item] for item in items])

    @lazy
    def _is_indexed(self) -> Mask:
        marks = np.ones(self.size, bool)
        marks[self._recent[0]] = False
        return marks


_FEATURELESS = FeatureIndex(["{}"])
