"""Writing events in place of stored ones, as when a shop tells of an order again."""

from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, Connection, delete, exists, select, tuple_

from store.impressions.attribution import credit_pairs
from store.journal.forgetting import forget_entities, forget_links
from store.sql.datasets import Dataset, changed_dataset
from store.sql.event_changes import log_pairs
from store.sql.tables import ignore_changes, in_slices, interactions, user_edges, users
from store.writing.deliveries import Delivery, InMemory, Origin
from store.writing.events import Event, pair_of
from store.writing.interactions import write_events


def read_events(
    connection: Connection, dataset: Dataset, user_ids: Collection[str], which: ColumnElement[bool]
) -> list[Event]:
    """Return those of some users' events that meet a condition."""
    events = select(*interactions.c[Event._fields]).where(interactions.c.dataset_id == dataset.id, which)
    parts = (connection.execute(events.where(interactions.c.user_id.in_(part))) for part in in_slices(list(user_ids)))
    return [Event._make(row) for rows in parts for row in rows]


def replace_events(connection: Connection, dataset: Dataset, old: Collection[Event], new: Sequence[Event]) -> None:
    """Delete `old` and write `new`, leaving alone what is in both. The caller has locked all their users.

    A user of whom nothing is then left goes too, as a guest does whose order has gained a buyer.
    """
    gone = sorted(set(old) - set(new), key=lambda event: event.key)
    key = tuple_(*interactions.c[Event._fields[:4]])
    for event in gone:
        connection.execute(delete(interactions).where(interactions.c.dataset_id == dataset.id, key == event.key))
    if new:
        write_events(connection, dataset, InMemory([Delivery(Origin.SERVER, new)]))
    if gone:
        after = changed_dataset(connection, dataset.id)
        pairs = set(map(pair_of, gone))
        log_pairs(connection, dataset.id, after.revision, pairs)
        credit_pairs(connection, after, list(pairs))
        forget_links(connection, dataset.id, interactions, gone)
        for user_id in {event.user_id for event in gone} - {event.user_id for event in new}:
            _drop_if_blank(connection, dataset, user_id)


def _drop_if_blank(connection: Connection, dataset: Dataset, user_id: str) -> None:
    uses = interactions.c.user_id, user_edges.c.source, user_edges.c.target, ignore_changes.c.user_id
    is_unused = (~exists().where(column.table.c.dataset_id == dataset.id, column == user_id) for column in uses)
    this = users.c.dataset_id == dataset.id, users.c.user_id == user_id
    if connection.execute(delete(users).where(*this, users.c.features == "{}", *is_unused)).rowcount:
        forget_entities(connection, dataset.id, users, [user_id])
