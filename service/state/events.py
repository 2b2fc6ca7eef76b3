"""What a process holds of a dataset's events. A scan or a checkpoint makes it, and a log keeps it in step."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from threading import Lock

import numpy as np

from service.state.background import declare_bulk, paced
from service.state.event_batches import EventBatch, EventReader
from service.state.held_events import HeldEvents, Scan
from service.state.numbering import Numbering
from service.state.tallies import MAX_ENTRIES, DatasetTallies
from service.state.user_numbers import UserNumbers
from solver.models.live.baskets import BasketEvents, Baskets
from solver.models.live.counts import LiveCounts
from solver.models.live.events import MAX_EVENTS, LiveEvents
from solver.numerics.arrays import Indices, Vector
from store.domain.products import Products
from store.reading.live import read_few_changes, read_few_events_of
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.event_changes import ChangedEvent, EventChanges, page_end, read_changes, read_events_of

BULK_PAIRS = 2_000
"""More changed pairs take longer than a request should wait."""
BULK_SIBLINGS = 50_000
"""Likewise for the pairs that are looked up because they are of the same products."""
QUICK_EVENTS = 32
QUICK_ENTRIES = 50_000
"""The event loop takes in no more events at once, on items that have no more entries in the tallies."""
RESCAN_SECONDS = 7 * 86_400
"""What is kept of a large dataset is a sample and the newest events, which following the log only approximates."""
_PAIRS_AT_ONCE = 500
"""Requests wait for the locks of the live counts and the baskets while so many are taken in."""


class DatasetEvents:
    """The live counts, baskets, tallies and first events of one dataset."""

    def __init__(
        self, db: Database, dataset_id: int, numbering: Numbering, products: Products, held: HeldEvents | None = None
    ) -> None:
        """Scan the events, or take those that another process `held`. Those on a child count for its product."""
        self._db = db
        self._reader = EventReader(numbering, products)
        self._is_misgrouped = False
        self._changing = Lock()
        self._reading = asyncio.Lock()
        """Requests that are behind take turns, so that the first reads the log for all."""
        self._too_much_after = -1
        """The last revision after which the log was found to hold more than the event loop takes in."""
        self.tallies = DatasetTallies(self._reader)
        self.first_times: Vector = np.zeros(0)
        """Of each item's first event: −∞ for one without a time, and ∞ for none. A change makes a new array."""
        self.baskets = Baskets()
        self.scan, timed = (held.scan, self._restore(held)) if held else self._scan(dataset_id)
        self.counts = _counted(LiveCounts(timed))
        self._is_restored = held is not None
        self.revision = held.revision if held else self.scan.revision
        """The log has been followed up to here."""
        self.whole_until = self.revision
        """No change up to here is missing. One that the log lacks, such as a large import, needs a new scan."""

    @property
    def scanned_revision(self) -> int:
        return self.scan.revision

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return self._reader.users.size + self.counts.size + self.baskets.size + self.tallies.tallies.size

    @property
    def is_spent(self) -> bool:
        """Whether a new scan is due: it has grown far past its limits, or its checkpoint is of an old one."""
        if self._is_restored and self.scan.began_at < time.time() - RESCAN_SECONDS:
            return True
        most_held = max(self.baskets.count, self._reader.users.newcomers)
        tallies = self.tallies.tallies
        return most_held > 2 * MAX_EVENTS or max(tallies.count, tallies.additions) > 2 * MAX_ENTRIES

    @property
    def products(self) -> Products:
        return self._reader.products

    def can_follow(self, products: Products) -> bool:
        """Say whether it can go on with later products. It cannot if an item with events has moved to another.

        Once it cannot, it never can again, so the answer is kept.
        """
        if not self._is_misgrouped and products.revision > self.products.revision:
            has_events = self._reader.has_events
            moved = products.moved_since(self.products)
            self._is_misgrouped |= bool(has_events[moved[moved < len(has_events)]].any())
        return not self._is_misgrouped

    def follow(self, dataset: Dataset, products: Products) -> int:
        """Take in the log up to the dataset's revision, and return the revision that is reached."""
        with self._changing:
            if products.revision > self.products.revision and self.can_follow(products):
                self._reader.products = products
            while self.revision < dataset.revision:
                self._follow_page(dataset)
            return self.revision

    async def follow_if_quick(self, dataset: Dataset) -> None:
        """Take in a few changes on the event loop, which costs half of what a thread does. Leave more to `follow`."""
        async with self._reading:
            since = self.revision
            if since >= dataset.revision or since == self._too_much_after or self._changing.locked():
                return
            products = self.products
            rows = await self._few_changes(dataset)
            if rows is None:
                self._too_much_after = since
            elif self._changing.acquire(blocking=False):
                try:
                    # A thread may have taken in later rows while these were read.
                    if self.revision == since and self.products is products:
                        self._take_in_events(dataset, rows)
                        self._reach(dataset.revision, is_whole=True)
                finally:
                    self._changing.release()

    def held(self) -> HeldEvents | None:
        """Return all that it holds, unless that lacks a change. Only what changes in place is copied under the lock."""
        with self._changing:
            if self.whole_until < self.revision or self._is_misgrouped:
                return None
            reader = self._reader
            keys = reader.users.keys, reader.users.newest_keys()
            join_entries = self.tallies.tallies.held()
            with_the_rest = partial(
                HeldEvents,
                revision=self.revision,
                scan=self.scan,
                products=self.products,
                timed=self.counts.held(),
                in_baskets=self.baskets.held(),
                verbs=list(reader.verbs),
                one_in=self.tallies.one_in,
                item_users=self.tallies.held_item_users(),
                first_times=self.first_times,
                has_events=reader.has_events.copy(),
            )
        return with_the_rest(user_keys=np.concatenate(keys), entries=join_entries())

    def _scan(self, dataset_id: int) -> tuple[Scan, LiveEvents]:
        began_at = time.time()
        timed: list[LiveEvents] = []
        in_baskets: list[BasketEvents] = []
        with self._db.read(slow=True) as connection:
            dataset = dataset_by_id(connection, dataset_id)
            for batch in self._reader.scan(connection, dataset):
                self.tallies.scan(batch)
                self._note_first_times(batch)
                timed.append(_timed(batch))
                in_baskets.append(_in_baskets(batch))
                if sum(len(part.users) for part in in_baskets) > 3 * MAX_EVENTS // 2:
                    in_baskets = [BasketEvents.newest(in_baskets)]
                if sum(len(part.users) for part in timed) > 3 * MAX_EVENTS // 2:
                    timed = [LiveEvents.newest(timed)]
        self.tallies.end_scan()
        self.baskets.add(BasketEvents.newest(in_baskets))
        in_baskets.clear()
        return Scan(dataset.revision, began_at), LiveEvents.newest(timed)

    def _restore(self, held: HeldEvents) -> LiveEvents:
        self._reader.users = UserNumbers(held.user_keys)
        self._reader.verbs += held.verbs
        self._reader.has_events = held.has_events
        self.tallies.restore(held.entries, held.one_in, held.item_users)
        self.first_times = held.first_times
        self.baskets.link(held.in_baskets)
        return held.timed

    async def _few_changes(self, dataset: Dataset) -> list[ChangedEvent] | None:
        rows = await read_few_changes(self._db, dataset, self.revision, QUICK_EVENTS)
        if rows is None or self.counts.is_full or self._reader.users.needs_sorting:
            return None
        if sum(map(self.tallies.tallies.entries_of, self._reader.products_of(rows))) > QUICK_ENTRIES:
            return None
        siblings = await read_few_events_of(self._db, dataset, self._reader.sibling_pairs(rows), QUICK_EVENTS)
        return None if siblings is None else rows + siblings

    def _follow_page(self, dataset: Dataset) -> None:
        if until := page_end(self._db, dataset, self.revision, BULK_PAIRS):
            declare_bulk()
        page = replace(dataset, revision=until or dataset.revision)
        changes = read_changes(self._db, page, self.revision)
        self._take_in(changes, dataset)
        self._reach(page.revision, is_whole=changes.is_whole)
        if self._reader.users.needs_sorting:
            self._reader.users.sort()
        if self.counts.is_full:
            declare_bulk()
            self.counts = _counted(self.counts.compacted())

    def _reach(self, revision: int, *, is_whole: bool) -> None:
        if is_whole and self.whole_until == self.revision:
            self.whole_until = revision
        self.revision = revision

    def _take_in(self, changes: EventChanges, dataset: Dataset) -> None:
        if changes.removed_users:
            users = self._reader.users.of(np.array(changes.removed_users))
            self.tallies.remove_users(users)
            self._replace(users, np.full(len(users), -1), None)
        rows = changes.events
        if siblings := self._reader.sibling_pairs(rows):
            if len(siblings) > BULK_SIBLINGS:
                declare_bulk()
            rows = [*rows, *read_events_of(self._db, dataset, siblings)]
        self._take_in_events(dataset, rows)

    def _take_in_events(self, dataset: Dataset, rows: Sequence[ChangedEvent]) -> None:
        if not rows:
            return
        batch = self._reader.logged(dataset, rows)
        parts = 1 + len(batch.users) // _PAIRS_AT_ONCE
        for number in paced(range(parts)):
            part = batch.at((batch.users + batch.items) % parts == number) if parts > 1 else batch
            self.tallies.replace(part)
            self._note_first_times(part)
            self._replace(*part.pairs(), part)

    def _replace(self, users: Indices, items: Indices, batch: EventBatch | None) -> None:
        """Put a batch in place of the events of some pairs, in which −1 stands for every item."""
        with self.counts.lock:
            self.counts.remove(users, items)
            if batch:
                self.counts.add(_timed(batch))
            _counted(self.counts)
        with self.baskets.lock:
            self.baskets.remove(users, items)
            if batch:
                self.baskets.add(_in_baskets(batch))

    def _note_first_times(self, batch: EventBatch) -> None:
        items = batch.items[batch.is_event]
        times = np.fmax(batch.times[batch.is_event], -np.inf)
        new_items = max(items.max(initial=-1) + 1 - len(self.first_times), 0)
        if new_items or (times < self.first_times[items]).any():
            lowered = np.pad(self.first_times, (0, new_items), constant_values=np.inf)
            np.minimum.at(lowered, items, times)
            self.first_times = lowered


def _timed(batch: EventBatch) -> LiveEvents:
    kept = batch.is_positive & ~np.isnan(batch.times)
    return LiveEvents.of(batch.users[kept], batch.items[kept], batch.times[kept], batch.pair_keys[kept])


def _in_baskets(batch: EventBatch) -> BasketEvents:
    columns = batch.users, batch.items, batch.times, batch.baskets, batch.pair_keys, batch.is_purchase
    return BasketEvents._make(column[batch.is_in_basket] for column in columns)


def _counted(counts: LiveCounts) -> LiveCounts:
    """Reading the clock counts the new events, which the next request would otherwise do while all others wait."""
    counts.clock(time.time())
    return counts
