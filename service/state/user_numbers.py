"""The number of each user who has events, by which the live counts, the baskets and the tallies refer to them."""

import numpy as np

from solver.numerics.arrays import Indices

MOST_UNSORTED = 20_000
"""A user takes 100 bytes in a dictionary, and 16 in the sorted arrays."""


class UserNumbers:
    """Numbers the users' keys as they come. One thread at a time may use it."""

    def __init__(self, keys: Indices) -> None:
        self.keys = keys
        """By number, all but the newest. A change makes a new array."""
        self._order = np.argsort(keys)
        self._first_count = len(keys)
        self._newest: dict[int, int] = {}

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return 16 * len(self.keys) + 100 * len(self._newest)

    @property
    def newcomers(self) -> int:
        """How many it has numbered since it began."""
        return len(self.keys) + len(self._newest) - self._first_count

    @property
    def needs_sorting(self) -> bool:
        return len(self._newest) > MOST_UNSORTED

    def of(self, keys: Indices) -> Indices:
        """Return the number of each user, giving one to each who has none."""
        places = self.keys.searchsorted(keys, sorter=self._order)
        return np.array(list(map(self._number, keys.tolist(), places.tolist())), np.int64)

    def newest_keys(self) -> Indices:
        """Return those that come after `keys`."""
        return np.fromiter(self._newest, np.int64, len(self._newest))

    def sort(self) -> None:
        """Move the newest users to the arrays, which copies those."""
        newest = self.newest_keys()
        order = np.argsort(newest)
        places = self.keys.searchsorted(newest[order], sorter=self._order)
        self._order = np.insert(self._order, places, len(self.keys) + order)
        self.keys = np.append(self.keys, newest)
        self._newest = {}

    def _number(self, key: int, place: int) -> int:
        if place < len(self._order) and self.keys[user := self._order[place]] == key:
            return user
        return self._newest.setdefault(key, len(self.keys) + len(self._newest))
