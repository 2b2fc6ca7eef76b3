"""Events that come in memory: the rows that a request's records come to, and their way into the writer."""

import time
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple, Self

from sqlalchemy import Connection

from store.domain.errors import InvalidError
from store.domain.records import Interaction
from store.sql.datasets import Dataset
from store.sql.event_changes import has_unlogged_changes
from store.sql.locks import lock_users
from store.sql.merged_ids import CLEARED_BY_MERGE, forwards
from store.sql.stored_types import spelt_variously
from store.sql.tables import interactions
from store.writing.events import EVENTS_AT_ONCE, Event, in_whole_pairs, pair_of
from store.writing.links import Links, in_order

TICK = 2
"""Microseconds between events that must keep their order. One might not survive as a float of seconds."""


class Origin(Enum):
    """Where events come from, which decides what a retry among them does."""

    SERVER = auto()
    PAGE = auto()
    FILE = auto()
    MERGE = auto()


class Delivery(NamedTuple):
    """Events that came together, in their order."""

    origin: Origin
    events: Sequence[Event]
    records: int = 0
    """The number of a request's records, before an order's lines were added up."""
    sender: bytes = b""
    """For a page, a keyed hash of the address that it came from."""

    @classmethod
    def from_server(cls, records: Iterable[Interaction]) -> Self:
        """Take records that have just arrived."""
        arrival = time.time_ns() // 1000
        lines = [Event.of(record, arrival) for record in records]
        return cls(Origin.SERVER, list(_in_turn(_with_lines_added(lines))), len(lines))

    @classmethod
    def from_page(cls, records: Sequence[Interaction], sender: bytes) -> Self:
        """A page's events arrive a tick apart, since events of one time are a basket, with no order."""
        first = time.time_ns() // 1000 - TICK * len(records)
        events = [Event.of(record, first + TICK * place) for place, record in enumerate(records)]
        return cls(Origin.PAGE, events, len(records), sender)


class InMemory:
    """The writer's source for small requests that share a transaction, one large request, or a step of a merge."""

    def __init__(self, deliveries: Sequence[Delivery]) -> None:
        self.types: Sequence[str] = _types_of(event for delivery in deliveries for event in delivery.events)
        self._deliveries = deliveries
        self._links: list[Links] = []
        self._looks_up = False

    def claim(self, connection: Connection, dataset: Dataset) -> None:
        user_ids = {event.user_id for delivery in self._deliveries for event in delivery.events}
        if merged := forwards(connection, dataset.id, user_ids):
            self._deliveries = [_forwarded(delivery, merged) for delivery in self._deliveries]
            user_ids = {merged.get(user_id, user_id) for user_id in user_ids}
        self._looks_up = not keys_suffice(dataset, self._deliveries)
        if self._looks_up:
            # A retry may overtake its original.
            lock_users(connection, dataset.name, user_ids)

    def take_doubtful(self, connection: Connection, dataset: Dataset) -> Iterator[Sequence[Delivery]]:
        first, *others = self._deliveries
        if others or len(first.events) <= EVENTS_AT_ONCE:
            return iter([self._deliveries])
        return ([first._replace(events=part)] for part in in_whole_pairs(in_order(first.events, pair_of)))

    def put_back(self, connection: Connection, settled: Sequence[Event]) -> None:
        if settled:
            links = Links.of(connection, interactions, Event._fields, settled)
            self._links.append(links._replace(types=_types_of(settled)))

    def links(self, connection: Connection) -> Sequence[Links]:
        return self._links

    def was_overtaken(self, connection: Connection, before: Dataset) -> bool:
        """Only a large import passes the users' locks, and it is too large for the log."""
        return self._looks_up and has_unlogged_changes(connection, before)


def keys_suffice(dataset: Dataset, deliveries: Sequence[Delivery]) -> bool:
    """Say whether a retry among posted events would have the very key of its original, as in a backfill."""
    events = [event for delivery in deliveries for event in delivery.events]
    types = {event.type for event in events}
    return (
        all(delivery.origin is Origin.SERVER for delivery in deliveries)
        and all(event.has_own_time and not (event.event_id or event.basket_id) for event in events)
        and types.isdisjoint(spelt_variously(dataset, types))
    )


def _types_of(events: Iterable[Event]) -> list[str]:
    return list(dict.fromkeys(event.type for event in events))


def _forwarded(delivery: Delivery, merged: dict[str, str]) -> Delivery:
    events = [
        event._replace(user_id=merged[event.user_id], **CLEARED_BY_MERGE) if event.user_id in merged else event
        for event in delivery.events
    ]
    return delivery._replace(events=events)


def _with_lines_added(events: Iterable[Event]) -> list[Event]:
    """Make one event of an order's lines of one item. A line with an id of its own stays an event of its own."""
    added: list[Event] = []
    places: dict[tuple[object, ...], int] = {}
    for index, event in enumerate(events):
        place = len(added)
        if event.basket_id and not event.event_id:
            place = places.setdefault((*event.subject, event.basket_id, event.timestamp), place)
        if place == len(added):
            added.append(event)
        else:
            added[place] = _sum_of_lines(added[place], event, index)
    return added


def _sum_of_lines(first: Event, second: Event, index: int) -> Event:
    if first.currency and second.currency and first.currency != second.currency:
        raise InvalidError(
            f"row {index + 1} (index {index}), currency: an earlier line of this item in this basket is in "
            f"{first.currency}, so the two cannot be added. Give each line its own event_id."
        )
    revenues = [line.revenue for line in (first, second) if line.revenue is not None]
    return first._replace(
        weight=sum(1.0 if line.weight is None else line.weight for line in (first, second)),
        # Rounded, or 0.1 and 0.2 would not make 0.3.
        revenue=round(sum(revenues), 9) if revenues else None,
        rating=first.rating if second.rating is None else second.rating,
        recommendation_id=second.recommendation_id or first.recommendation_id,
        currency=first.currency or second.currency,
        query=second.query or first.query,
    )


def _in_turn(events: Iterable[Event]) -> Iterator[Event]:
    """A user's events arrive at one moment, as a basket, until an item comes again. That is a moment later."""
    clocks: dict[str, int] = {}
    latest: dict[tuple[str, str], int] = {}
    for event in events:
        if not event.is_arrival:
            yield event
            continue
        arrival = clocks.get(event.user_id, event.timestamp)
        if latest.get(pair_of(event)) == arrival:
            arrival = clocks[event.user_id] = arrival + TICK
        latest[pair_of(event)] = arrival
        yield event if arrival == event.timestamp else event.arriving_at(arrival)
