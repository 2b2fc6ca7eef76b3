"""One pass over a dataset's events, which counts the users behind every finding."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from service.findings.baskets import BasketLines
from service.findings.stock import sold_out_as
from service.state.background import paced
from service.state.catalogue import Catalogue
from solver.meanings import Meaning, Standing
from solver.numerics.arrays import Indices, Mask
from store.domain.dataset_settings import DAY
from store.domain.feedback import Events, fold, rules_of
from store.reading.ranges import RangeReader, ScannedEvents
from store.reading.scans import scan_entities
from store.sql import tables
from store.sql.datasets import Dataset

MAX_EVENTS = 3_000_000
"""No further users are read after so many events."""
EVENTS_PER_BLOCK = 20_000
MAX_USERS_PER_BLOCK = 1_000


class Period(NamedTuple):
    """So many days up to a time, in epoch seconds. The end is included, and the start is not."""

    end: float
    days: int

    @property
    def start(self) -> float:
        return self.end - self.days * DAY

    @property
    def before(self) -> "Period":
        return Period(self.start, self.days)

    def holds(self, events: Events) -> Mask:
        return (events.times > self.start) & (events.times <= self.end)


class Counts:
    """Distinct users for each product, by the catalogue's numbers. Ignored users and `own_only` events are in none."""

    def __init__(
        self, connection: Connection, dataset: Dataset, catalogue: Catalogue, period: Period, now: float
    ) -> None:
        self.catalogue = catalogue
        self.meanings = dataset.meanings
        self.period = period
        self.sold_out_as = sold_out_as(catalogue, now)
        self.first_time = np.inf
        """That of the first event that shows interest."""
        self.is_established = np.zeros(len(catalogue), bool)
        """Marks the products that drew interest before both periods."""
        self.interested = self._zeros()
        self.interested_lately = self._zeros()
        self.interested_before = self._zeros()
        self.viewers = self._zeros()
        self.buyers = self._zeros()
        self.viewers_who_bought = self._zeros()
        self.wanting_sold_out = self._zeros()
        """This and the next are by `sold_out_as`, and of the period."""
        self.waiting_for_sold_out = self._zeros()
        self.in_baskets = Meaning.PURCHASE if Meaning.PURCHASE in self.meanings.present else Meaning.HAVE
        """The meaning of the events that make baskets. An order export with no types has no purchases."""
        self.baskets: list[BasketLines] = []
        user_ids = scan_entities(connection, dataset, tables.users).ids
        self.users = len(user_ids)
        self.users_counted = 0
        for scanned in paced(self._blocks(connection, dataset, user_ids)):
            self._add(scanned)

    def _zeros(self) -> Indices:
        return np.zeros(len(self.catalogue), np.int64)

    def _blocks(self, connection: Connection, dataset: Dataset, user_ids: Sequence[str]) -> Iterator[ScannedEvents]:
        """Yield the events of blocks of users, in a scattered order, so that those within the limit are a sample."""
        reader = RangeReader(dataset, user_ids, self.catalogue.ids[: len(self.catalogue)], ["basket_id"])
        size = np.clip(len(user_ids) * EVENTS_PER_BLOCK // max(dataset.events_written, 1), 1, MAX_USERS_PER_BLOCK)
        events = 0
        for first in np.random.default_rng(0).permutation(np.arange(0, len(user_ids), size)):
            users = range(len(user_ids))[first : first + size]
            scanned = reader.read(connection, users)
            self.users_counted += len(users)
            yield scanned
            events += len(scanned.events.pairs)
            if events >= MAX_EVENTS:
                return

    def _add(self, scanned: ScannedEvents) -> None:
        size = len(self.catalogue)
        users, items = np.divmod(scanned.events.pairs, max(size, 1))
        products = self.catalogue.products.of(items)
        events = scanned.events._replace(pairs=users * size + products, baskets=scanned.baskets)
        feedback = fold(events, rules_of(self.meanings, scanned.type_names))

        def count(totals: Indices, marks: Mask, keys: Indices = products) -> None:
            np.add.at(totals, np.unique(users[marks] * size + keys[marks]) % size, 1)

        is_interest = feedback.event_strengths > 0
        is_recent = is_interest & self.period.holds(events)
        self.first_time = np.fmin.reduce(events.times[is_interest], initial=self.first_time)
        self.is_established[products[is_interest & ~(events.times > self.period.before.start)]] = True
        count(self.interested, is_interest)
        count(self.interested_lately, is_recent)
        count(self.interested_before, is_interest & self.period.before.holds(events))

        is_look = feedback.event_meanings == Meaning.LOOK
        is_purchase = (feedback.event_meanings == Meaning.PURCHASE) & (feedback.event_kept > 0)
        count(self.viewers, is_look)
        count(self.buyers, is_purchase)
        count(self.viewers_who_bought, is_look & np.isin(events.pairs, events.pairs[is_purchase]))

        sold_out = self.sold_out_as[items]
        is_missed = is_recent & (sold_out >= 0)
        still_wants = feedback.standings[feedback.pairs.searchsorted(events.pairs)] == Standing.WANTS
        count(self.wanting_sold_out, is_missed, sold_out)
        count(self.waiting_for_sold_out, is_missed & still_wants & (feedback.event_meanings == Meaning.WANT), sold_out)

        in_basket = is_interest & (feedback.event_meanings == self.in_baskets)
        self.baskets.append(BasketLines.of(users[in_basket], products[in_basket], events.at(in_basket)))
