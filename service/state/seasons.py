"""The dates between which items are listed."""

from dataclasses import dataclass, field

import numpy as np

from service.state.item_changes import ItemChanges
from solver.numerics.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Seasons:
    """The items that have an `available_from` or an `available_until`. It is false if there are none."""

    items: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    spans: Matrix = field(default_factory=lambda: np.zeros((0, 2)))
    """The start and the end of each, in epoch seconds. One that is not given is infinite."""
    turns: Vector = field(default_factory=lambda: np.zeros(0))
    """Every start and end, in order."""

    def __bool__(self) -> bool:
        return len(self.items) > 0

    def updated(self, changes: ItemChanges) -> "Seasons":
        is_dated = ~np.isnan(changes.seasons).all(axis=1)
        is_kept = ~np.isin(self.items, changes.items)
        if is_kept.all() and not is_dated.any():
            return self
        given = changes.seasons[is_dated]
        spans = np.vstack([self.spans[is_kept], np.where(np.isnan(given), [-np.inf, np.inf], given)])
        return Seasons(np.append(self.items[is_kept], changes.items[is_dated]), spans, np.unique(spans))

    def period(self, time: float) -> int:
        """Return a number that is the same for two times if no item's season begins or ends between them."""
        return int(self.turns.searchsorted(time, "right"))

    def out_of_season(self, time: float, count: int) -> Mask:
        starts, ends = self.spans.T
        marks = np.zeros(count, bool)
        marks[self.items[(time < starts) | (time >= ends)]] = True
        return marks
