"""A dataset's events as columns in its own numbering, whether they come from a scan or from the log of changes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from service.state.background import paced
from service.state.numbering import Numbering
from service.state.user_numbers import UserNumbers
from solver.meanings import Meaning
from solver.models.live.lists import grown
from solver.models.live.tallies import VERBS
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.event_types import INTERACTED, Verb
from store.domain.feedback import Events, fold, numbered, rules_of, seconds_of
from store.domain.products import Products
from store.reading.scans import scan_entities, scan_feedback
from store.sql import tables
from store.sql.datasets import Dataset
from store.sql.event_changes import ChangedEvent, id_key


class EventBatch(NamedTuple):
    """All the present events of some pairs of user and product. A pair that has none left has one row, of no event."""

    users: Indices
    items: Indices
    user_keys: Indices
    pair_keys: Indices
    """Hashes of the ids, which are the same in every process."""
    times: Vector
    baskets: Indices
    verbs: Indices
    is_event: Mask
    is_positive: Mask
    is_in_basket: Mask
    """As `is_positive`, where a refund cancels its own order's purchase first."""
    is_purchase: Mask

    def at(self, kept: Mask) -> "EventBatch":
        return EventBatch._make(column[kept] for column in self)

    def pairs(self) -> tuple[Indices, Indices]:
        """Return the users and the items of the distinct pairs."""
        pairs = np.array(sorted(set((self.users << 32 | self.items).tolist())), np.int64)
        return pairs >> 32, pairs & 0xFFFFFFFF


class EventReader:
    """Numbers the users and the verbs of one scan, and of the changes that follow it."""

    def __init__(self, numbering: Numbering, products: Products) -> None:
        self.products = products
        self.has_events: Mask = np.zeros(0, bool)
        """Marks the items, children too, on which it has met an event."""
        self.verbs: list[Verb] = []
        """The last that there is room for stands for all others."""
        self.users = UserNumbers(np.zeros(0, np.int64))
        self._numbering = numbering

    def scan(self, connection: Connection, dataset: Dataset) -> Iterator[EventBatch]:
        """Yield the events of one range of users after another."""
        user_ids = scan_entities(connection, dataset, tables.users).ids
        item_ids = scan_entities(connection, dataset, tables.items).ids
        self.users = UserNumbers(_keys_of(user_ids))
        indexes = self._numbering.number(item_ids)
        item_keys = self._product_keys(indexes)
        for scanned, _ in paced(scan_feedback(connection, dataset, user_ids, item_ids, also=["basket_id"])):
            users, rows = np.divmod(scanned.events.pairs, len(item_ids))
            events = scanned.events._replace(
                pairs=users << 32 | self._counted_as(indexes[rows]), baskets=scanned.baskets
            )
            yield self._batch(dataset, events, scanned.type_names, self.users.keys[users], item_keys[rows])

    def logged(self, dataset: Dataset, rows: Sequence[ChangedEvent]) -> EventBatch:
        user_ids, item_ids, types, timestamps, weights, ratings, basket_ids = zip(*rows, strict=True)
        user_keys = _keys_of(user_ids)
        type_names, codes = numbered([name or "" for name in types])
        items = self._numbering.number(item_ids)
        events = Events(
            self.users.of(user_keys) << 32 | self._counted_as(items),
            codes,
            np.array(weights, np.float64),
            np.array(ratings, np.float64),
            seconds_of(np.array([timestamp or 0 for timestamp in timestamps], np.int64)),
            np.array([id_key(name) if name else 0 for name in paced(basket_ids)], np.int64),
        )
        is_event = np.array([name is not None for name in types])
        events.weights[~is_event] = 0
        batch = self._batch(dataset, events, type_names, user_keys, self._product_keys(items))
        return batch._replace(is_event=is_event)

    def products_of(self, rows: Sequence[ChangedEvent]) -> list[int]:
        return self.products.of(self._numbering.number([row.item_id for row in rows])).tolist()

    def sibling_pairs(self, rows: Sequence[ChangedEvent]) -> list[tuple[str, str]]:
        """Return the other pairs of user and item that are of the same users and products as these."""
        if not self.products:
            return []
        ids = self._numbering.ids
        products = self.products_of(rows)
        pairs = {
            (user_id, ids[item])
            for user_id, product in paced(set(zip((row.user_id for row in rows), products, strict=True)))
            for item in (product, *self.products.children(product).tolist())
        }
        return list(pairs - {(row.user_id, row.item_id) for row in rows})

    def _counted_as(self, items: Indices) -> Indices:
        self.has_events = grown(self.has_events, items.max(initial=-1) + 1, False)
        self.has_events[items] = True
        return self.products.of(items)

    def _product_keys(self, items: Indices) -> Indices:
        return _keys_of([self._numbering.ids[product] for product in self.products.of(items).tolist()])

    def _batch(
        self, dataset: Dataset, events: Events, type_names: tuple[str, ...], user_keys: Indices, item_keys: Indices
    ) -> EventBatch:
        rules = rules_of(dataset.meanings, type_names)
        feedback = fold(events._replace(baskets=events.baskets[:0]), rules)
        by_order = fold(events, rules) if events.baskets.any() else feedback
        verbs = np.array([self._code(dataset.meanings.verb_of_others(name)) for name in type_names], np.int64)
        return EventBatch(
            users=events.pairs >> 32,
            items=events.pairs & 0xFFFFFFFF,
            user_keys=user_keys,
            pair_keys=user_keys + 3 * item_keys,
            times=events.times,
            baskets=events.baskets,
            verbs=verbs[events.types],
            is_event=np.ones(len(user_keys), bool),
            is_positive=feedback.event_strengths > 0,
            is_in_basket=by_order.event_strengths > 0,
            is_purchase=feedback.event_meanings == Meaning.PURCHASE,
        )

    def _code(self, verb: Verb) -> int:
        if verb not in self.verbs and len(self.verbs) < VERBS:
            self.verbs.append(verb if len(self.verbs) < VERBS - 1 else INTERACTED)
        return self.verbs.index(verb) if verb in self.verbs else VERBS - 1


def _keys_of(ids: Sequence[str]) -> Indices:
    return np.fromiter(map(id_key, paced(ids)), np.int64, len(ids))
