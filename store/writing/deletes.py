"""Deleting records, and merging one user into another."""

from collections.abc import Sequence
from datetime import datetime

import orjson
from sqlalchemy import ColumnElement, Connection, Table, delete, literal, select, update

from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.reading.listings import edge_conditions, interaction_conditions
from store.sql.database import Database, now
from store.sql.datasets import Dataset, record_change, set_columns
from store.sql.tables import in_slices, interactions, item_edges, items, models, no_such, table_of, user_edges, users
from store.writing.entities import BLANK, merge_entities
from store.writing.links import given_columns, merge_links
from store.writing.writes import as_table


def delete_interactions(
    db: Database,
    dataset: Dataset,
    user_id: str | None,
    item_id: str | None,
    event_type: str | None,
    time: datetime | None,
) -> None:
    if user_id is None and item_id is None:
        raise InvalidError("Give user_id, item_id or both. To delete everything, delete the dataset.")
    _delete_links(db, dataset, Kind.INTERACTIONS, interaction_conditions(user_id, item_id, event_type, time))


def delete_edges(db: Database, dataset: Dataset, kind: Kind, source: str | None, target: str | None) -> None:
    if source is None and target is None:
        raise InvalidError("Give source, target or both. To delete everything, delete the dataset.")
    _delete_links(db, dataset, kind, edge_conditions(kind, source, target))


def _delete_links(db: Database, dataset: Dataset, kind: Kind, conditions: Sequence[ColumnElement[bool]]) -> None:
    """Delete the interactions or edges that match. Their users and items stay."""
    table = table_of(kind)
    with db.write() as connection:
        statement = delete(table).where(table.c.dataset_id == dataset.id, *conditions)
        if table is item_edges:
            edges = connection.execute(statement.returning(table.c.source, table.c.target)).all()
            if edges:
                _touch_items(connection, dataset, [end for edge in edges for end in edge])
        elif connection.execute(statement).rowcount:
            record_change(connection, dataset.id)


def delete_item(db: Database, dataset: Dataset, item_id: str) -> None:
    with db.write() as connection:
        _delete_events(connection, dataset, interactions.c.item_id == item_id)
        neighbours = [far for far, _ in _take_edges(connection, dataset, item_edges, item_id)]
        _touch_items(connection, dataset, [item_id, *neighbours])
        this = update(items).where(items.c.dataset_id == dataset.id, items.c.item_id == item_id, ~items.c.deleted)
        if not connection.execute(
            this.values(BLANK[items] | {"deleted": True, "deleted_revision": items.c.revision})
        ).rowcount:
            raise no_such(items, item_id)


def delete_user(db: Database, dataset: Dataset, user_id: str) -> None:
    """Delete a user's rows, and mark the snapshots that may hold the user, so that they are purged later."""
    with db.write() as connection:
        _delete_events(connection, dataset, interactions.c.user_id == user_id)
        _take_edges(connection, dataset, user_edges, user_id)
        set_columns(connection, dataset.id, erased_revision=record_change(connection, dataset.id))
        if _take_user(connection, dataset, user_id) is None:
            raise no_such(users, user_id)
        unmarked = update(models).where(models.c.dataset_id == dataset.id, models.c.tainted_at.is_(None))
        connection.execute(unmarked.values(tainted_at=now(connection)))


def merge_users(db: Database, dataset: Dataset, source: str, target: str) -> int:
    """Move a user's events, friends and features to another, and return the number of events moved.

    Where both have an event, a friend or a feature, the target's stays. A source that does not exist moves
    nothing, so a retry is safe.
    """
    if source == target:
        raise InvalidError("target: a user cannot be merged into itself.")
    with db.write() as connection:
        own = (interactions.c.dataset_id == dataset.id, interactions.c.user_id == source)
        moved = [literal(target), *(interactions.c[name] for name in given_columns(interactions)[1:])]
        events = [tuple(row) for row in connection.execute(delete(interactions).where(*own).returning(*moved))]
        friends = _take_edges(connection, dataset, user_edges, source)
        edges = [(*sorted((target, far)), weight) for far, weight in friends if far != target]
        for table, rows in ((interactions, events), (user_edges, edges)):
            if rows:
                merge_links(connection, table, dataset, as_table(connection, table, rows), replace=False)
        record_change(connection, dataset.id)
        features = _take_user(connection, dataset, source)
        if features is None:
            connection.rollback()
            return 0
        kept = connection.scalar(
            select(users.c.features).where(users.c.dataset_id == dataset.id, users.c.user_id == target)
        )
        record = {"user_id": target, "features": orjson.loads(features) | orjson.loads(kept or "{}")}
        merge_entities(connection, users, dataset.id, [record])
    return len(events)


def _delete_events(connection: Connection, dataset: Dataset, condition: ColumnElement[bool]) -> None:
    connection.execute(delete(interactions).where(interactions.c.dataset_id == dataset.id, condition))


def _take_edges(connection: Connection, dataset: Dataset, table: Table, name: str) -> list[tuple[str, float | None]]:
    """Delete the edges at an id, and return their other ends and weights."""
    taken: list[tuple[str, float | None]] = []
    for near, far in ((table.c.source, table.c.target), (table.c.target, table.c.source)):
        statement = delete(table).where(table.c.dataset_id == dataset.id, near == name)
        taken += [(end, weight) for end, weight in connection.execute(statement.returning(far, table.c.weight))]
    return taken


def _take_user(connection: Connection, dataset: Dataset, user_id: str) -> str | None:
    this = delete(users).where(users.c.dataset_id == dataset.id, users.c.user_id == user_id)
    return connection.scalar(this.returning(users.c.features))


def _touch_items(connection: Connection, dataset: Dataset, item_ids: Sequence[str]) -> None:
    revision = record_change(connection, dataset.id)
    set_columns(connection, dataset.id, items_revision=revision)
    for part in in_slices(item_ids):
        these = update(items).where(items.c.dataset_id == dataset.id, items.c.item_id.in_(part))
        connection.execute(these.values(revision=revision))
