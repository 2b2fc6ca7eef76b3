"""Writing the events that web pages post: at the server's time, once though retried, and for visible items only."""

import time
from collections.abc import Callable, Collection, Sequence

from sqlalchemy import Connection, select

from store.domain.errors import InvalidError
from store.domain.records import Interaction
from store.sql.database import Database
from store.sql.datasets import Dataset, ensure_dataset
from store.sql.locks import Intent, lock_users
from store.sql.tables import interactions, items
from store.writing.links import merge_links, request_columns
from store.writing.writes import as_table

RETRY_SECONDS = 300
"""An event that comes again within this time is taken for a retry."""


def write_page_events(
    db: Database, name: str, events: Sequence[Interaction], counts: Callable[[Interaction], bool]
) -> int:
    """Store the events that are no retries, all or nothing, and return how many of them do not count.

    An event for which `counts` is false has the weight 0: it is seen and credited, but makes no trend.
    """
    if not events:
        return 0
    with db.write() as connection:
        dataset = ensure_dataset(connection, name, Intent.ADD_LINKS)
        visible = visible_items(connection, dataset, {event.item_id for event in events})
        for index, event in enumerate(events):
            if event.item_id not in visible:
                raise InvalidError(
                    f"row {index + 1} (index {index}), item_id: there is no item {event.item_id!r}, or it is hidden. "
                    "A public key cannot create items."
                )
        # A retry may overtake its original.
        lock_users(connection, {event.user_id for event in events})
        now = time.time_ns() // 1000
        fresh = _without_retries(connection, dataset, events, now)
        weights = [None if counts(event) else 0.0 for event in fresh]
        rows = []
        for place, (event, weight) in enumerate(zip(fresh, weights, strict=True)):
            # A microsecond apart, since events of one time are a basket, with no order.
            fields = dict(event) | {"type": event.type or "", "timestamp": now - len(fresh) + place, "weight": weight}
            rows.append(tuple(fields.get(column) for column in request_columns(interactions)))
        if rows:
            merge_links(connection, interactions, dataset, as_table(connection, interactions, rows), count=len(rows))
    return weights.count(0.0)


def visible_items(connection: Connection, dataset: Dataset, item_ids: Collection[str]) -> set[str]:
    """Return those of a few items that exist and are not hidden."""
    these = select(items.c.item_id).where(items.c.dataset_id == dataset.id, items.c.item_id.in_(item_ids))
    return set(connection.scalars(these.where(~items.c.hidden, ~items.c.deleted)))


def _without_retries(
    connection: Connection, dataset: Dataset, events: Sequence[Interaction], now: int
) -> list[Interaction]:
    """Leave out the events that repeat a recent one, unless they come from another list."""
    stored = interactions.c
    recent = select(stored.user_id, stored.item_id, stored.type, stored.recommendation_id).where(
        stored.dataset_id == dataset.id,
        stored.user_id.in_({event.user_id for event in events}),
        stored.item_id.in_({event.item_id for event in events}),
        stored.timestamp.between(now - RETRY_SECONDS * 10**6, now + RETRY_SECONDS * 10**6),
    )
    lists: dict[tuple[str, str, str], set[str | None]] = {}
    for row in connection.execute(recent):
        lists.setdefault((row.user_id, row.item_id, row.type), {None}).add(row.recommendation_id)
    fresh = []
    for event in events:
        known = lists.setdefault((event.user_id, event.item_id, event.type or ""), set())
        if event.recommendation_id not in known:
            known.update((None, event.recommendation_id))
            fresh.append(event)
    return fresh
