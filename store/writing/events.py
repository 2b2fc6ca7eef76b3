"""An interaction as a row of its table."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

from store.domain.event_types import type_key
from store.domain.records import NO_TIMESTAMP, Interaction, to_micros

EVENTS_AT_ONCE = 5_000


class Event(NamedTuple):
    """A row of `interactions`, which explains `timestamp` and `arrived_at`."""

    user_id: str
    item_id: str
    type: str
    timestamp: int
    weight: float | None
    rating: float | None
    basket_id: str | None
    revenue: float | None
    recommendation_id: str | None
    event_id: str | None
    currency: str | None
    own_only: bool | None
    query: str | None
    arrived_at: int | None
    imported_by: int | None = None

    @classmethod
    def of(cls, record: Interaction, arrival: int) -> Self:
        return cls(
            record.user_id,
            record.item_id,
            record.type or "",
            arrival if record.timestamp is None else to_micros(record.timestamp),
            record.weight,
            record.rating,
            record.basket_id,
            record.revenue,
            record.recommendation_id,
            record.event_id,
            record.currency,
            record.own_only,
            record.query if record.query and record.query.strip() else None,
            arrival if record.timestamp is None else None,
        )

    @property
    def key(self) -> tuple[str, str, str, int]:
        return self.user_id, self.item_id, self.type, self.timestamp

    @property
    def subject(self) -> tuple[str, str, str]:
        """What an event shares with its retries: the user, the item and the type, however that is spelt."""
        return self.user_id, self.item_id, type_key(self.type)

    @property
    def time(self) -> int:
        """When it counts as having happened, or NO_TIMESTAMP."""
        return self.timestamp if self.arrived_at is None else self.arrived_at

    @property
    def is_arrival(self) -> bool:
        """Whether it was posted without a timestamp."""
        return self.arrived_at is not None and self.timestamp in (self.arrived_at, NO_TIMESTAMP)

    @property
    def is_nameless(self) -> bool:
        """Whether it was posted with nothing by which to know it again: no time, no id and no basket."""
        return self.is_arrival and not (self.event_id or self.basket_id)

    @property
    def has_own_time(self) -> bool:
        return self.time != NO_TIMESTAMP and not self.is_arrival

    def arriving_at(self, arrival: int) -> Self:
        return self._replace(timestamp=arrival, arrived_at=arrival)


pair_of = attrgetter("user_id", "item_id")


def in_whole_pairs(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Cut events that are sorted by user and item into lists of about `EVENTS_AT_ONCE`, with no such pair in two."""
    part: list[Event] = []
    for _, of_pair in groupby(events, pair_of):
        part.extend(of_pair)
        if len(part) >= EVENTS_AT_ONCE:
            yield part
            part = []
    if part:
        yield part
