"""Deleting records and datasets, and merging one user into another.

Each is one transaction, unless it concerns more than `ROWS_PER_STEP` rows. Then it takes several, so that other writes
get their turn in between, and the user or item itself goes in the last, with whatever was written meanwhile.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Row, Table, any_, delete, func, literal_column, select, tuple_, update

from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.reading.listings import edge_conditions, interaction_conditions
from store.sql import tables
from store.sql.database import Database, is_sqlite, now
from store.sql.datasets import Dataset, dataset_by_id, record_change, set_columns
from store.sql.locks import Intent, lock_links
from store.sql.tables import in_slices, interactions, item_edges, items, models, no_such, table_of, user_edges, users
from store.writing.entities import BLANK, merge_entities
from store.writing.links import given_columns, merge_links
from store.writing.writes import as_table

ROWS_PER_STEP = 10_000
_CHUNKS_PER_STEP = 4


@dataclass
class _Step:
    """One transaction of a deletion, with the number of rows that it may still delete."""

    connection: Connection
    dataset_id: int
    rows_left: int

    @property
    def is_last(self) -> bool:
        return self.rows_left > 0

    def take(self, table: Table, *conditions: ColumnElement[bool]) -> Sequence[Row[Any]]:
        """Delete as many of the dataset's matching rows as this step still may, and return them."""
        matching = (table.c.dataset_id == self.dataset_id, *conditions)
        these: ColumnElement[bool]
        if is_sqlite(self.connection):
            these = tuple_(*table.primary_key).in_(select(*table.primary_key).where(*matching).limit(self.rows_left))
        else:
            # By their place in the file, which spares a second search of the index.
            place: ColumnElement[Any] = literal_column("ctid")
            places = select(place).select_from(table).where(*matching).limit(self.rows_left).correlate(None)
            these = place == any_(func.array(places.scalar_subquery()))
        returned = table.c if table in (interactions, user_edges, item_edges) else [table.c.dataset_id]
        rows = self.connection.execute(delete(table).where(these).returning(*returned)).all()
        self.rows_left -= len(rows)
        return rows

    def take_edges(self, table: Table, name: str) -> list[tuple[str, float | None]]:
        """Delete edges at an id, and return their other ends and weights."""
        higher = [(edge.target, edge.weight) for edge in self.take(table, table.c.source == name)]
        return higher + [(edge.source, edge.weight) for edge in self.take(table, table.c.target == name)]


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

    def run(step: _Step) -> None:
        rows = step.take(table, *conditions)
        if rows and table is item_edges:
            _touch_items(step, [end for edge in rows for end in (edge.source, edge.target)])
        elif rows:
            record_change(step.connection, dataset.id)

    _in_locked_steps(db, dataset, run)


def delete_item(db: Database, dataset: Dataset, item_id: str) -> None:
    this = (items.c.dataset_id == dataset.id, items.c.item_id == item_id, ~items.c.deleted)

    def run(step: _Step) -> None:
        if step.connection.scalar(select(items.c.revision).where(*this)) is None:
            raise no_such(items, item_id)
        step.take(interactions, interactions.c.item_id == item_id)
        _touch_items(step, [item_id, *(far for far, _ in step.take_edges(item_edges, item_id))])
        if step.is_last:
            emptied = BLANK[items] | {"deleted": True, "deleted_revision": items.c.revision}
            step.connection.execute(update(items).where(*this).values(emptied))

    _in_locked_steps(db, dataset, run)


def delete_user(db: Database, dataset: Dataset, user_id: str) -> None:
    """Delete a user's rows, and mark the snapshots that may hold the user, so that they are purged later."""

    def run(step: _Step) -> None:
        connection = step.connection
        if _features_of(step, user_id) is None:
            raise no_such(users, user_id)
        step.take(interactions, interactions.c.user_id == user_id)
        step.take_edges(user_edges, user_id)
        revision = record_change(connection, dataset.id)
        if step.is_last:
            _remove_user(step, user_id)
            set_columns(connection, dataset.id, erased_revision=revision)
            unmarked = update(models).where(models.c.dataset_id == dataset.id, models.c.tainted_at.is_(None))
            connection.execute(unmarked.values(tainted_at=now(connection)))

    _in_locked_steps(db, dataset, run)


def merge_users(db: Database, dataset: Dataset, source: str, target: str) -> int:
    """Move a user's events, friends and features to another, and return the number of events moved.

    Where both have an event, a friend or a feature, the target's stays. A source that does not exist moves
    nothing, so a retry is safe.
    """
    if source == target:
        raise InvalidError("target: a user cannot be merged into itself.")
    moved = 0

    def run(step: _Step) -> None:
        nonlocal moved
        connection = step.connection
        features = _features_of(step, source)
        if features is None:
            return
        # First, so that features that cannot be merged are refused before any step is committed.
        merged = orjson.loads(features) | orjson.loads(_features_of(step, target) or "{}")
        merge_entities(connection, users, dataset.id, [{"user_id": target, "features": merged}])
        kept = given_columns(interactions)[1:]
        taken = step.take(interactions, interactions.c.user_id == source)
        events = [(target, *(getattr(event, name) for name in kept)) for event in taken]
        friends = step.take_edges(user_edges, source)
        edges = [(*sorted((target, far)), weight) for far, weight in friends if far != target]
        for table, rows in ((interactions, events), (user_edges, edges)):
            if rows:
                merge_links(connection, table, dataset, as_table(connection, table, rows), replace=False)
        record_change(connection, dataset.id)
        moved += len(events)
        if step.is_last:
            _remove_user(step, source)

    _in_locked_steps(db, dataset, run)
    return moved


def delete_dataset(db: Database, dataset: Dataset) -> None:
    """Delete a dataset. It is gone to everyone after the first step, and its rows then go with no lock held."""
    with db.write() as connection:
        _lock(connection, dataset)
        for table in (tables.jobs, tables.api_keys, models):
            connection.execute(delete(table).where(table.c.dataset_id == dataset.id))
        connection.execute(delete(tables.datasets).where(tables.datasets.c.id == dataset.id))
    _delete_rows_of(db, dataset.id)


def _delete_rows_of(db: Database, dataset_id: int) -> None:
    def take_records(step: _Step) -> None:
        for table in tables.metadata.tables.values():
            if table is not tables.datasets:
                step.take(table)

    _in_steps(db, dataset_id, lambda step: step.take(tables.snapshot_chunks), _CHUNKS_PER_STEP)
    _in_steps(db, dataset_id, take_records, ROWS_PER_STEP)


def _in_steps(db: Database, dataset_id: int, run: Callable[[_Step], object], rows: int) -> None:
    """Call `run` in one transaction after another, until it deletes fewer rows than it may."""
    while True:
        with db.write() as connection:
            began = time.monotonic()
            step = _Step(connection, dataset_id, rows)
            run(step)
        if step.is_last:
            return
        if db.is_sqlite:
            # SQLite's waiting writers are in no queue. They poll, and must find the lock free.
            time.sleep(time.monotonic() - began)


def _in_locked_steps(db: Database, dataset: Dataset, run: Callable[[_Step], None]) -> None:
    def run_locked(step: _Step) -> None:
        _lock(step.connection, dataset)
        run(step)

    _in_steps(db, dataset.id, run_locked, ROWS_PER_STEP)


def _lock(connection: Connection, dataset: Dataset) -> None:
    lock_links(connection, dataset.name, Intent.DELETE)
    dataset_by_id(connection, dataset.id, lock=True)


def _features_of(step: _Step, user_id: str) -> str | None:
    """Return None if there is no such user."""
    this = (users.c.dataset_id == step.dataset_id, users.c.user_id == user_id)
    return step.connection.scalar(select(users.c.features).where(*this))


def _remove_user(step: _Step, user_id: str) -> None:
    step.connection.execute(delete(users).where(users.c.dataset_id == step.dataset_id, users.c.user_id == user_id))


def _touch_items(step: _Step, item_ids: Sequence[str]) -> None:
    revision = record_change(step.connection, step.dataset_id)
    set_columns(step.connection, step.dataset_id, items_revision=revision)
    for part in in_slices(item_ids):
        these = update(items).where(items.c.dataset_id == step.dataset_id, items.c.item_id.in_(part))
        step.connection.execute(these.values(revision=revision))
