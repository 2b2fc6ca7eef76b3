"""Who has had each item: the tallies from which explanations count their facts, and each item's count of users."""

import numpy as np

from service.state.event_batches import EventBatch, EventReader
from solver.models.live.lists import grown
from solver.models.live.tallies import Entries, Tallies
from solver.numerics.arrays import Indices

MAX_ENTRIES = 2_000_000


class DatasetTallies:
    """The tallies of a dataset. Those of a large one are of a random share of its users."""

    def __init__(self, reader: EventReader) -> None:
        self.tallies = Tallies(Entries.joined([]))
        self.verbs = reader.verbs
        """What each verb of the tallies stands for."""
        self.one_in = 1
        """One user in so many is counted."""
        self._reader = reader
        self._scanned: list[Entries] = []
        self._item_users: Indices = np.zeros((0, 2), np.int64)

    @property
    def users(self) -> int:
        """How many have a positive on anything."""
        return int(self.tallies.populations()[-1]) * self.one_in

    def entries_of(self, item: int) -> int:
        """Return about how many pairs of user and verb an item has."""
        return self.tallies.entries_of(item) * self.one_in

    def item_users(self, count: int) -> tuple[Indices, Indices]:
        """Return the users of each of `count` items, and those among them with no timed event on it."""
        users, untimed = grown(self._item_users, count, 0)[:count].clip(0).T
        return users, untimed

    def scan(self, batch: EventBatch) -> None:
        entries = _entries(batch)
        self._count(entries, 1)
        self._scanned.append(self._sampled(entries))
        while sum(len(part.items) for part in self._scanned) > MAX_ENTRIES:
            self.one_in *= 2
            self._scanned = list(map(self._sampled, self._scanned))

    def end_scan(self) -> None:
        self.tallies = Tallies(Entries.joined(self._scanned))
        self._scanned = []

    def restore(self, entries: Entries, one_in: int, item_users: Indices) -> None:
        """Take what another process had, in place of a scan."""
        self.tallies = Tallies(entries)
        self.one_in = one_in
        self._item_users = item_users

    def held_item_users(self) -> Indices:
        return self._item_users.copy()

    def replace(self, batch: EventBatch) -> None:
        if self.one_in > 1:
            batch = batch.at(batch.user_keys % self.one_in == 0)
        entries = _entries(batch)
        self._count(self.tallies.replace(batch.users, batch.items, entries), -self.one_in)
        self._count(entries, self.one_in)

    def remove_users(self, users: Indices) -> None:
        self._count(self.tallies.remove_users(users), -self.one_in)

    def _sampled(self, entries: Entries) -> Entries:
        return entries.at(self._reader.users.keys[entries.users] % self.one_in == 0)

    def _count(self, entries: Entries, weight: int) -> None:
        if len(entries.items):
            self._item_users = grown(self._item_users, entries.items[-1] + 1, 0)
            entries.count_users(self._item_users, weight)


def _entries(batch: EventBatch) -> Entries:
    liked = batch.is_positive
    return Entries.of(batch.users[liked], batch.items[liked], batch.verbs[liked], batch.times[liked])
