"""The signals that are counted from events, counted on the shares. Each comes out as it would in one process."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from solver.models import comebacks
from solver.models.data import PositiveEvents, TrainingData
from solver.models.item_table import ItemTable
from solver.models.one_class.partitioned.sequence_table import count_rows
from solver.models.repeat import RepeatSignal
from solver.models.sales import MOST_PURCHASES, SalesSignal, newest_purchases
from solver.models.sequence import SequenceSignal
from solver.models.sequence_counts import BasketLog, stacked
from solver.models.signals import SignalData
from solver.models.trend import TrendSignal
from solver.numerics.arrays import Arrays, Indices, Matrix, Vector
from worker.cluster.dataset import ClusterDataset, Shares
from worker.cluster.share import Share
from worker.matrices.comebacks import ComebackCounter, estimate_comebacks
from worker.matrices.events import positive_events
from worker.matrices.sampled import SampledData
from worker.matrices.storage import IN_MEMORY

EXCERPT_BYTES = 2**28
"""More than this of other shares' events is kept in a file, where the random reads of the count are slower."""


@dataclass(frozen=True)
class Purchases:
    """The newest purchases of some users, as many as the `sales` signal reads. A sum keeps the newest of both."""

    users: Indices
    items: Indices
    times: Vector

    def __add__(self, other: "Purchases") -> "Purchases":
        users, items, times = (np.append(own, vars(other)[name]) for name, own in vars(self).items())
        kept = np.lexsort((users, -times))[:MOST_PURCHASES]
        return Purchases(users[kept], items[kept], times[kept])

    def events(self) -> PositiveEvents:
        order = np.argsort(self.users, kind="stable")
        starts = np.append(np.unique(self.users[order], return_index=True)[1], len(order))
        return PositiveEvents(starts, self.items[order], self.times[order], np.ones(len(order), bool))


class EventCounter:
    """The positive events of a share's selected data."""

    def __init__(self, share: Share, has_events: bool) -> None:
        """Without `has_events`, only the positives are used."""
        data = share.data
        self._share = share
        self._items = data.positives.shape[1]
        self._events = (
            positive_events(data, share.host.storage) if has_events else PositiveEvents.untimed(data.positives)
        )

    def sequence_rows(self, timed: bool) -> dict[int, ItemTable]:
        host = self._share.host
        log = BasketLog.of(self._events, timed, self._share.first_user)

        def allocate(rows: int, width: int) -> Matrix:
            return (IN_MEMORY if 4 * rows * width <= EXCERPT_BYTES else host.storage).zeros(rows, width)

        return count_rows(log, self._items, timed, host, allocate)

    def repeats(self) -> Indices:
        return self._events.repeats(self._items)

    def timed_pairs(self) -> Indices:
        return self._events.timed_pairs(self._items)

    def purchases(self) -> Purchases:
        users, places = newest_purchases(self._events)
        return Purchases(self._share.first_user + users, self._events.items[places], self._events.times[places])


def count_signals(whole: ClusterDataset, data: TrainingData, given: SignalData) -> dict[str, Arrays]:
    """Return arrays by the signal's name, and the comebacks. A signal that is not among them would see the sample."""
    assert isinstance(data, SampledData)

    def attempt(shares: Shares) -> dict[str, Arrays]:
        counts = shares.select(data.subset).items
        found: dict[str, Arrays] = {RepeatSignal.name: {}, SalesSignal.name: {}}
        with shares.group.making(EventCounter, data.events is not None) as counters:
            found[TrendSignal.name] = {
                "untimed_counts": (counts - counters.total(EventCounter.timed_pairs)).astype(np.int32)
            }
            if given.timed:
                found[RepeatSignal.name] = RepeatSignal.from_counts(counters.total(EventCounter.repeats), counts)
                purchases = counters.total(EventCounter.purchases)
                found[SalesSignal.name] = SalesSignal.fit(given._replace(events=purchases.events(), item_counts=counts))
            given.progress(0.2)
            parts = {
                first: rows
                for own in counters.each(EventCounter.sequence_rows, given.timed)
                for first, rows in own.items()
            }
            found[SequenceSignal.name] = stacked([parts.pop(first) for first in sorted(parts)]).pack()
        given.progress(0.8)
        if data.events:
            with shares.group.making(_comeback_counter) as returns:
                sums = returns.total(attrgetter("sums"))
                trials = returns.total(ComebackCounter.trials, sums.gaps)
            found[comebacks.KEY] = estimate_comebacks(data, sums, trials).pack()
        return found

    return whole.with_shares(attempt)


def _comeback_counter(share: Share) -> ComebackCounter:
    assert share.data.events
    return ComebackCounter(share.data.events, share.data.positives.shape[1])
