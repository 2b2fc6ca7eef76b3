"""A dataset's items as they are now, laid over the rows of a model.

Each item has a slot: the model's rows come first, then later arrivals. A change makes a new `Catalogue`, so a request
keeps the one that it began with. The lists of ids, titles and features are too large to copy, and are shared.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import orjson

from service.loaded.filters import FeatureIndex, Filter
from solver.models.factor_model import Neighbours
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.scoring.topk import exact_scores
from store.reading.live import ItemRow, changed_items, item_neighbours
from store.snapshots.format import Snapshot
from store.sql.database import Database
from store.sql.datasets import Dataset

MAX_UNINDEXED = 1_000
_KEPT_SELECTIONS = 32


@dataclass(frozen=True)
class Selection:
    """The items that may be listed."""

    allowed: Mask
    slots: Indices
    trained: Mask
    """Those whose vector is the model's own."""
    placed: Indices
    """The slots of the others."""

    def within(self, slots: Indices) -> "Selection":
        kept = np.zeros(len(self.allowed), bool)
        kept[slots] = True
        return Selection(
            self.allowed & kept, self.slots[kept[self.slots]], self.trained & kept, self.placed[kept[self.placed]]
        )


@dataclass(frozen=True)
class Catalogue:
    snapshot: Snapshot | None
    trained_revision: int
    trained_items: int
    ids: list[str]
    slots: dict[str, int]
    titles: list[str | None]
    features: list[str]
    exists: Mask
    listed: Mask
    places: Indices
    """Each slot's row in `placed`, or -1 if its vector is the model's."""
    placed: Matrix
    index: FeatureIndex
    unindexed: frozenset[int] = frozenset()
    """The slots whose features changed after `index` was built."""
    revision: int = 0
    _retired: list[int] = field(default_factory=list)
    """The model's rows of items that were deleted since. One that is made again gets a slot of its own."""
    _selections: dict[bytes, Selection] = field(default_factory=dict)

    @classmethod
    def blank(cls, ids: list[str], snapshot: Snapshot | None, trained_revision: int) -> "Catalogue":
        """Return a catalogue in which none of the ids exists until `updated` finds it."""
        size = len(ids)
        rank = snapshot.model.item_factors.shape[1] if snapshot else 0
        slots = {name: slot for slot, name in enumerate(ids)}
        titles = [None] * size
        features = ["{}"] * size
        absent = np.zeros(size, bool)
        places = np.full(size, -1, np.int32)
        placed = np.zeros((0, rank), np.float32)
        return cls(
            snapshot,
            trained_revision,
            size,
            ids,
            slots,
            [*titles],
            features,
            absent,
            absent,
            places,
            placed,
            FeatureIndex([]),
        )

    def updated(self, db: Database, dataset: Dataset) -> "Catalogue":
        """Take in the items that changed. Only the newest catalogue may be updated, by one thread at a time."""
        rows = list(changed_items(db, dataset, self.revision))
        slots = np.fromiter(map(self._slot_for, rows), np.int64, len(rows))
        grown = (0, len(self.ids) - len(self.exists))
        exists = np.pad(self.exists, grown)
        listed = np.pad(self.listed, grown)
        exists[self._retired] = listed[self._retired] = False
        exists[slots] = [not row.deleted for row in rows]
        listed[slots] = [not (row.deleted or row.hidden) for row in rows]
        places = np.pad(self.places, grown, constant_values=-1)
        after = replace(self, exists=exists, listed=listed, places=places, _selections={})
        after = after._with_vectors(db, dataset, slots, rows)

        edited = {slot for slot, row in zip(slots.tolist(), rows, strict=True) if row.features != self.features[slot]}
        for slot, row in zip(slots.tolist(), rows, strict=True):
            self.titles[slot] = row.title
            self.features[slot] = "{}" if row.features == "{}" else row.features
        unindexed = self.unindexed | edited
        index = self.index
        if len(unindexed) > MAX_UNINDEXED:
            unindexed = frozenset()
            index = FeatureIndex(self.features)
        return replace(after, index=index, unindexed=unindexed, revision=dataset.items_revision)

    def slot_of(self, item_id: str) -> int:
        """Return -1 for an item that does not exist."""
        slot = self.slots.get(item_id, len(self.exists))
        return slot if slot < len(self.exists) and self.exists[slot] else -1

    def slots_of(self, item_ids: Iterable[str]) -> Indices:
        find = self.slots.get
        slots = np.array([find(name, -1) for name in item_ids], np.int64)
        slots[slots >= len(self.exists)] = -1
        return np.where(self.exists[slots], slots, -1) if len(self.exists) else slots

    def vectors(self, slots: Indices) -> Matrix:
        assert self.snapshot
        vectors = self.snapshot.model.item_factors.take(slots, axis=0, mode="clip")
        if len(self.placed):
            places = self.places[slots]
            vectors[places >= 0] = self.placed[places[places >= 0]]
        return vectors

    def scores(self, slots: Indices, vector: Vector) -> Vector:
        """Return `vectors(slots) @ vector` without copying the vectors."""
        assert self.snapshot
        places = self.places[slots].astype(np.int64)
        scores = np.empty(len(slots))
        own = places < 0
        scores[own] = exact_scores(self.snapshot.model.item_factors, slots[own], vector)
        scores[~own] = exact_scores(self.placed, places[~own], vector)
        return scores

    def rows_of(self, slots: Indices) -> Indices:
        """Return the slots' rows in the model: -1 for later arrivals."""
        assert self.snapshot
        return np.where(slots < len(self.snapshot.items.counts), slots, -1)

    def links(self, slots: Indices, values: Vector) -> Neighbours:
        return Neighbours(self.vectors(slots), self.rows_of(slots), values)

    def group_of(self, slot: int) -> int:
        """Return the item's group under its present attributes, or -1 if they do not decide it."""
        assert self.snapshot
        known = self.snapshot.items
        stored = self.features[slot]
        if slot < len(known.counts) and known.keeps_group(slot, stored):
            return int(known.groups.members[slot])
        return known.attributes(-1, orjson.loads(stored), stored).group

    def has_selected(self, conditions: Filter | None) -> bool:
        return orjson.dumps(conditions or None) in self._selections

    def select(self, conditions: Filter | None = None) -> Selection:
        key = orjson.dumps(conditions or None)
        if (found := self._selections.get(key)) is None:
            if len(self._selections) >= _KEPT_SELECTIONS:
                self._selections.clear()
            allowed = self.listed & self._matches(conditions) if conditions else self.listed
            own = self.places < 0
            found = Selection(allowed, np.flatnonzero(allowed), allowed & own, np.flatnonzero(allowed & ~own))
            self._selections[key] = found
        return found

    def _matches(self, conditions: Filter) -> Mask:
        indexed = self.index.matches(conditions)
        passed = np.pad(indexed, (0, len(self.exists) - len(indexed)))
        slots, recent = self._recent
        passed[slots] = recent.matches(conditions)
        return passed

    @cached_property
    def _recent(self) -> tuple[list[int], FeatureIndex]:
        slots = sorted(self.unindexed)
        return slots, FeatureIndex([self.features[slot] for slot in slots])

    def _slot_for(self, row: ItemRow) -> int:
        slot = self.slots.get(row.item_id, self.trained_items)
        is_stale = slot < self.trained_items and (row.deleted_revision or 0) > self.trained_revision
        if is_stale:
            self._retired.append(slot)
        if is_stale or row.item_id not in self.slots:
            self.ids.append(row.item_id)
            self.titles.append(None)
            self.features.append("{}")
            self.slots[row.item_id] = len(self.ids) - 1
        return self.slots[row.item_id]

    def _with_vectors(self, db: Database, dataset: Dataset, slots: Indices, rows: Sequence[ItemRow]) -> "Catalogue":
        """Place the items that changed after training and had no history then. A history outweighs a change."""
        if self.snapshot is None:
            return self
        known = self.snapshot.items
        model = self.snapshot.model
        moved = [
            (slot, row)
            for slot, row in zip(slots.tolist(), rows, strict=True)
            if slot >= len(known.counts) or (row.revision > self.trained_revision and not known.counts[slot])
        ]
        neighbours = item_neighbours(db, dataset, [row.item_id for _, row in moved]) if moved else {}
        used = int(self.places.max(initial=-1)) + 1
        placed = self.placed
        if used + len(moved) > len(placed):
            placed = np.pad(placed, ((0, used // 2 + len(moved)), (0, 0)))
        for slot, row in moved:
            edges = neighbours.get(row.item_id, [])
            near = self.rows_of(self.slots_of(name for name, _ in edges))
            weights = np.array([weight for _, weight in edges], np.float32)[near >= 0]
            links = Neighbours(model.item_factors[near[near >= 0]], near[near >= 0], weights)
            if self.places[slot] < 0:
                self.places[slot] = used
                used = used + 1
            placed[self.places[slot]] = model.place_item(
                links,
                known.attributes(slot if slot < len(known.counts) else -1, orjson.loads(row.features), row.features),
            )
        return replace(self, placed=placed)
