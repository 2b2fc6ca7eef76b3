"""Setting a delivery's purchases against the stored ones, so that an order counts once however it came."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection

from ingest.stored.order_refunds import lines_of
from ingest.webhooks.changes import ShopOrder, TrackedOrder
from solver.meanings import Meaning
from store.domain.records import NO_TIMESTAMP
from store.sql.datasets import Dataset
from store.sql.tables import interactions
from store.writing.events import Event
from store.writing.replacements import read_events

_SAME_MOMENT = 1_000
"""Microseconds within which an import sets apart a user's orders of one item at one time."""

_NOT_OF_A_REFUND = dict.fromkeys(("arrived_at", "recommendation_id", "query", "imported_by"))


class Replacement(NamedTuple):
    """Stored events, and those that take their place."""

    old: list[Event]
    new: list[Event]


def replace_order(
    connection: Connection, dataset: Dataset, user_ids: set[str], order: ShopOrder, lines: Sequence[Event]
) -> Replacement:
    """Put a shop's lines in place of the order's stored ones, to which an export may have given another time."""
    time = lines[0].time if lines else NO_TIMESTAMP
    is_near = interactions.c.timestamp.between(time, time + _SAME_MOMENT) & interactions.c.basket_id.is_not(None)
    stored = _purchases(
        dataset, read_events(connection, dataset, user_ids, is_near | (interactions.c.basket_id == order.basket_id))
    )
    old = [event for event in stored if event.basket_id == order.basket_id]
    lists = {event.item_id: event.recommendation_id for event in old if event.recommendation_id}
    queries = {event.item_id: event.query for event in old if event.query}
    new = []
    for line in lines:
        # As in an import, two orders of one item in one second are a microsecond apart.
        rivals = [event for event in stored if event.subject == line.subject and event.basket_id != order.basket_id]
        old += rivals
        informed = line._replace(recommendation_id=lists.get(line.item_id), query=queries.get(line.item_id))
        together = sorted([*rivals, informed], key=attrgetter("basket_id"))
        new += [event._replace(timestamp=time + place) for place, event in enumerate(together)]
    return Replacement(old, new)


def settle_tracked(
    connection: Connection,
    dataset: Dataset,
    user_ids: set[str],
    orders: Mapping[str, TrackedOrder],
    events: Sequence[Event],
) -> Replacement:
    """Keep the earliest telling of each order, as a reloaded page tells it again, and give its refunds their lines."""
    if not orders:
        return Replacement([], list(events))
    stored = _purchases(dataset, read_events(connection, dataset, user_ids, interactions.c.basket_id.in_(orders)))
    told = {event for event in _purchases(dataset, events) if event.basket_id}
    earliest: dict[tuple[object, ...], Event] = {}
    for line in sorted([*stored, *told], key=lambda line: (line.time, line.event_id or "")):
        earliest.setdefault((line.basket_id, *line.subject), line)
    by_order = defaultdict(list)
    for line in earliest.values():
        by_order[line.basket_id].append(line._asdict() | _NOT_OF_A_REFUND)
    refunds = [
        Event(**line)
        for basket_id, order in orders.items()
        for refund in order.refunds
        for line in lines_of(
            refund | {"user_id": None, "timestamp": refund["timestamp"] or NO_TIMESTAMP}, by_order[basket_id]
        )
    ]
    kept = set(earliest.values())
    new = [event for event in events if event in kept or event not in told]
    return Replacement([line for line in stored if line not in kept], [*new, *refunds])


def _purchases(dataset: Dataset, events: Sequence[Event]) -> list[Event]:
    return [event for event in events if dataset.meanings.of(event.type) is Meaning.PURCHASE]
