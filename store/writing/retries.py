"""Telling a retry from a new event.

Two events of one user, item and type are the same event by the first of these rules that applies:

1. Both have an `event_id`, and it is the same. With two different ids they are two events.
2. The later has a time of its own, and the earlier has the same.
3. Both have the same `basket_id`, and one has no time of its own.
4. Both come from files without times, and do not name two baskets.
5. Both were posted with neither id nor basket, and arrived within five minutes of each other. `turns` has the
   exception, for an opposite event between them.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from operator import attrgetter
from typing import TypeAlias

from sqlalchemy import Connection

from store.domain.records import NO_TIMESTAMP, to_micros
from store.journal.recording import Journal
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.event_changes import id_key
from store.sql.json_rows import delete_rows, execute_with_rows
from store.sql.tables import interactions
from store.writing.events import Event

RETRY_MICROS = 300 * 10**6
_FIRST_SPARE_KEY = to_micros(datetime(2, 1, 1, tzinfo=UTC))
_SPARE_KEYS = 2**54
"""The microseconds of the first six centuries, which no event has, though every release can show them."""

_OF_PAIR = "t.dataset_id = :dataset AND t.user_id = pair.user_id AND t.item_id = pair.item_id"
_SOUGHT = "user_id", "item_id", "timestamp", "event_id", "basket_id"
EVENT_COLUMNS = ", ".join(f't."{name}"' for name in Event._fields)
_RIVALS = f"""
    WITH sought AS (SELECT * FROM {{given}})
    SELECT {EVENT_COLUMNS} FROM {{events}}
    WHERE t.event_id IN (SELECT event_id FROM sought) OR t.basket_id IN (SELECT basket_id FROM sought)
    OR t."timestamp" IN (SELECT "timestamp" FROM sought) OR t.arrived_at IN (SELECT "timestamp" FROM sought)
    OR coalesce(t.arrived_at, t."timestamp") >= :recent
"""

_Mark: TypeAlias = tuple[object, ...]
"""Something by which a retry knows its event."""


def events_of_pairs(connection: Connection, rows: str) -> str:
    """Return a FROM clause in which `t` is the events in `:dataset` of each pair of user and item in a table.

    It reads each pair's range of the primary key, whatever the planner believes of the dataset's size.
    """
    pairs = f"(SELECT DISTINCT user_id, item_id FROM {rows}) AS pair"
    if is_sqlite(connection):
        return f"{pairs} CROSS JOIN interactions t ON {_OF_PAIR}"
    return f'{pairs} CROSS JOIN LATERAL (SELECT * FROM interactions t WHERE {_OF_PAIR} ORDER BY type, "timestamp") t'


def read_rivals(connection: Connection, dataset: Dataset, events: Sequence[Event]) -> list[Event]:
    """Return the stored events of which these might be retries, or whose keys they might take."""
    sought = [
        (
            event.user_id,
            event.item_id,
            event.timestamp if event.is_arrival else event.time,
            event.event_id,
            event.basket_id,
        )
        for event in events
    ]
    recent = min((event.time for event in events if event.is_arrival), default=-NO_TIMESTAMP) - RETRY_MICROS
    query = _RIVALS.replace("{events}", events_of_pairs(connection, "sought"))
    rows = execute_with_rows(connection, query, interactions, _SOUGHT, sought, dataset=dataset.id, recent=recent)
    return list(map(Event._make, rows))


class Ledger:
    """Some stored events, and what becomes of them as more come in. It takes constant time for each."""

    def __init__(self, stored: Iterable[Event] = ()) -> None:
        self._stored = {event.key: event for event in sorted(stored, key=attrgetter("time"))}
        self._present: dict[tuple[str, str, str, int], Event] = {}
        self._marked: dict[_Mark, Event] = {}
        for event in self._stored.values():
            self.put(event)

    @property
    def events(self) -> Iterable[Event]:
        return self._present.values()

    def original_of(self, event: Event) -> Event | None:
        """Return the event of which this is a retry."""
        subject = event.subject
        for mark in _marks_sought(event):
            found = self._marked.get(subject + mark)
            if found and (mark != ("arrival",) or abs(event.time - found.time) <= RETRY_MICROS):
                return found
        return None

    def add(self, event: Event) -> Event:
        """Take in an event that is no retry, and return it under a key that was free."""
        if event.is_arrival:
            while self._is_taken(event, event.timestamp):
                event = event.arriving_at(event.time + 1)
        elif self._is_taken(event, event.time):
            # From the event alone, so that two imports of one file agree on it.
            spare = _FIRST_SPARE_KEY + id_key(repr((event.event_id or event.basket_id, event.time))) % _SPARE_KEYS
            event = event._replace(timestamp=spare, arrived_at=event.time)
        elif event.arrived_at is not None:
            event = event._replace(timestamp=event.time, arrived_at=None)
        self.put(event)
        return event

    def put(self, event: Event) -> None:
        """Take in an event as it is, over any of the same key."""
        self._present[event.key] = event
        subject = event.subject
        for mark in _marks(event):
            self._marked[subject + mark] = event

    def write(self, events: Iterable[Event], surely_new: Container[Event]) -> None:
        """Take in events in their order. A retry replaces its original, whose time it keeps unless it has its own."""
        for event in events:
            if event not in surely_new and (original := self.original_of(event)):
                self._replace(original, event)
            else:
                self.add(event)

    def absorb(self, events: Sequence[Event]) -> None:
        """Take in the events of a user who is merged. An original stays, but learns its list and its query."""
        for event, original in [(event, self.original_of(event)) for event in events]:
            if original is None:
                self.add(event)
                continue
            known = self._present[original.key]
            named = known.recommendation_id or event.recommendation_id
            mark = known.imported_by if known.imported_by == event.imported_by else None
            self.put(known._replace(recommendation_id=named, query=known.query or event.query, imported_by=mark))

    def apply(self, connection: Connection, dataset: Dataset, journal: Journal | None) -> list[Event]:
        """Delete the rows that events have moved from, and return the rows to write, in the order of their keys."""
        if vacated := sorted(self._stored.keys() - self._present.keys()):
            if journal:
                journal.keep_removed([self._stored[key]._asdict() for key in vacated])
            delete_rows(connection, interactions, dataset.id, vacated)
        return [event for key, event in sorted(self._present.items()) if event != self._stored.get(key)]

    def _replace(self, original: Event, retry: Event) -> None:
        self._remove(original)
        event = retry._replace(
            type=original.type,
            basket_id=retry.basket_id or (None if retry.has_own_time else original.basket_id),
            recommendation_id=retry.recommendation_id or original.recommendation_id,
            event_id=retry.event_id or original.event_id,
            own_only=original.own_only if retry.own_only is None else retry.own_only,
            query=retry.query or original.query,
        )
        if retry.has_own_time and retry.time != original.time:
            self.add(event)
        else:
            self.put(event._replace(timestamp=original.timestamp, arrived_at=original.arrived_at))

    def _is_taken(self, event: Event, timestamp: int) -> bool:
        return (*event.subject, "key", timestamp) in self._marked

    def _remove(self, event: Event) -> None:
        del self._present[event.key]
        subject = event.subject
        for mark in _marks(event):
            if self._marked.get(subject + mark) is event:
                del self._marked[subject + mark]


def _marks(event: Event) -> Iterator[_Mark]:
    yield "key", event.timestamp
    if event.event_id:
        yield "id", event.event_id
    if event.basket_id:
        yield ("basket and id" if event.event_id else "basket"), event.basket_id
    if event.basket_id and not (event.event_id or event.has_own_time):
        yield "basket alone", event.basket_id
    if event.is_nameless:
        yield ("arrival",)
    if not event.event_id and (event.timestamp != NO_TIMESTAMP or not event.basket_id):
        yield "key alone", event.timestamp


def _marks_sought(event: Event) -> Iterator[_Mark]:
    """Yield the marks that an event's original would have, the surest first."""
    basket_id = None if event.has_own_time else event.basket_id
    if event.event_id:
        yield "id", event.event_id
    if basket_id:
        yield "basket", basket_id
        if not event.event_id:
            yield "basket and id", basket_id
    if not event.is_arrival:
        yield ("key alone" if event.event_id or basket_id else "key"), event.time
    if event.basket_id and event.has_own_time:
        yield "basket alone", event.basket_id
    if event.is_nameless:
        yield ("arrival",)
