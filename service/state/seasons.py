"""The dates between which items are listed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from store.reading.live import ItemRow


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

    def updated(self, changed: Indices, rows: Sequence[ItemRow]) -> "Seasons":
        dated = [place for place, row in enumerate(rows) if (row.available_from, row.available_until) != (None, None)]
        is_kept = ~np.isin(self.items, changed)
        if not dated and is_kept.all():
            return self
        micros = np.array([(rows[place].available_from, rows[place].available_until) for place in dated], np.float64)
        micros = micros.reshape(-1, 2)
        spans = np.vstack([self.spans[is_kept], np.where(np.isnan(micros), [-np.inf, np.inf], micros / 1e6)])
        return Seasons(np.append(self.items[is_kept], changed[dated]), spans, np.unique(spans))

    def period(self, time: float) -> int:
        """Return a number that is the same for two times if no item's season begins or ends between them."""
        return int(self.turns.searchsorted(time, "right"))

    def out_of_season(self, time: float, count: int) -> Mask:
        starts, ends = self.spans.T
        marks = np.zeros(count, bool)
        marks[self.items[(time < starts) | (time >= ends)]] = True
        return marks
