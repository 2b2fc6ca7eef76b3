"""The index of each of a dataset's items, by which everything in one process refers to it."""

from collections.abc import Iterable, Sequence
from threading import Lock

import numpy as np

from service.state.background import paced
from solver.numerics.arrays import Indices


class Numbering:
    """Numbers ids as they come. It only grows, so an index is good for as long as the dataset stays loaded."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.indexes: dict[str, int] = {}
        self._lock = Lock()

    def find(self, item_ids: Iterable[str]) -> Indices:
        """Return −1 for an id that has no index."""
        find = self.indexes.get
        return np.array([find(name, -1) for name in item_ids], np.int64)

    def number(self, item_ids: Sequence[str]) -> Indices:
        """Return the indexes of ids that come from the database, giving one to each that has none."""
        items = self.find(item_ids)
        for place in paced(np.flatnonzero(items < 0).tolist()):
            with self._lock:
                if (name := item_ids[place]) not in self.indexes:
                    self.ids.append(name)
                    self.indexes[name] = len(self.ids) - 1
                items[place] = self.indexes[name]
        return items
