"""Deleting records and datasets, and merging one user into another.

Each is one transaction, unless it concerns many rows. Then it goes in steps, and the user or item itself goes in the
last, with whatever was written for it meanwhile. Until then it is noted in `unfinished_deletions`, so that another
removal of the same id waits its turn, and a worker finishes it if its process dies.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from enum import StrEnum
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import orjson
from sqlalchemy import ColumnElement, Connection, Row, Table, bindparam, delete, exists, func, insert, select, update

from store.domain.errors import InvalidError, NotFoundError
from store.domain.kinds import Kind
from store.domain.preconditions import UNCONDITIONAL, Precondition
from store.domain.records import WhichInteractions
from store.impressions.attribution import credit_named, credit_pairs, credit_regrouped, forget_credits
from store.impressions.departures import note_departure
from store.impressions.first_variants import count_absorbed
from store.impressions.lists import Impression, forget_searches, insert_impressions, uncount_impressions
from store.journal.forgetting import forget_entities, forget_links, move_user
from store.journal.records import forget_imports
from store.reading.listings import edge_conditions, interaction_conditions
from store.sql import audit, tables
from store.sql.database import Database, now
from store.sql.datasets import Dataset, dataset_by_id, record_change
from store.sql.event_changes import log_pairs, log_user_removals
from store.sql.ignored_users import forget_ignored
from store.sql.locks import Intent, lock_links
from store.sql.merged_ids import forget_merges, forwards, merged_into, note_merge
from store.sql.source_states import forget_users
from store.sql.tables import (
    BLANK,
    interactions,
    item_edges,
    items,
    models,
    no_such,
    table_of,
    user_edges,
    users,
)
from store.sql.tables import unfinished_deletions as unfinished
from store.writing.deliveries import Delivery, InMemory, Origin
from store.writing.entities import merge_entities, note_erasure, touch_items
from store.writing.events import Event
from store.writing.interactions import write_events
from store.writing.links import EdgeRow, write_edges
from store.writing.steps import Step, in_steps
from store.writing.undoing import tend_imports

ABANDONED_SECONDS = 60
"""How long after its last step a deletion is taken to have lost its process."""
_CHUNKS_PER_STEP = 4
_OF_A_DATASET = [table for table in tables.metadata.tables.values() if table not in (tables.datasets, unfinished)]
_HAS_ROWS = select(*(exists().where(table.c.dataset_id == bindparam("dataset_id")) for table in _OF_A_DATASET))

Condition: TypeAlias = Callable[[Connection], bool]


class _Subject(StrEnum):
    USER = "user"
    ITEM = "item"
    DATASET = "dataset"


class _Removal(NamedTuple):
    """What is to go. A user with a `target` is merged into that user."""

    kind: str
    name: str = ""
    target: str = ""

    def overlaps(self, other: "_Removal") -> bool:
        return self.kind == other.kind and bool({self.name, self.target} & {other.name, other.target} - {""})


_REMOVAL_COLUMNS = [unfinished.c[name] for name in _Removal._fields]


def delete_interactions(db: Database, dataset: Dataset, which: WhichInteractions) -> None:
    if which.user_id is None and which.item_id is None:
        raise InvalidError("Give user_id, item_id or both. To delete everything, delete the dataset.")
    _delete_links(db, dataset, Kind.INTERACTIONS, interaction_conditions(dataset, which))


def delete_edges(db: Database, dataset: Dataset, kind: Kind, source: str | None, target: str | None) -> None:
    if source is None and target is None:
        raise InvalidError("Give source, target or both. To delete everything, delete the dataset.")
    _delete_links(db, dataset, kind, edge_conditions(kind, source, target))


def _delete_links(db: Database, dataset: Dataset, kind: Kind, conditions: Sequence[ColumnElement[bool]]) -> None:
    """Delete the interactions or edges that match. Their users and items stay."""
    table = table_of(kind)

    def run(step: Step) -> None:
        locked = _lock(step.connection, dataset)
        rows = step.take(table, *conditions)
        if rows and table is item_edges:
            touch_items(step.connection, dataset.id, [end for edge in rows for end in (edge.source, edge.target)])
        elif rows:
            revision = record_change(step.connection, dataset.id)
            if table is interactions:
                _note_deleted(step, locked, revision, rows)
        forget_links(step.connection, dataset.id, table, rows)

    in_steps(db, dataset.id, run)


def delete_item(db: Database, dataset: Dataset, item_id: str) -> None:
    _remove(db, dataset, _Removal(_Subject.ITEM, item_id))


def delete_user(db: Database, dataset: Dataset, user_id: str) -> None:
    """Delete a user's rows and merged ids, and mark the snapshots that may hold the user, to be purged later.

    An id that has no records raises NotFoundError. Its tokens and its merges end all the same, and so do its
    impressions that some process has yet to write.
    """
    if not _remove(db, dataset, _Removal(_Subject.USER, user_id)):
        raise no_such(users, user_id)


def merge_users(db: Database, dataset: Dataset, source: str, target: str, only_if: Condition | None = None) -> int:
    """Move a user's events, impressions, friends and features to another, and return the number of events moved.

    Where both have an event, a friend or a feature, the target's stays. They are one person, who is ignored if either
    was. What is later written for the source goes to the target, even if the source has nothing yet. A retry is safe.
    `only_if` is asked under the lock, before anything changes.
    """
    if source == target:
        raise InvalidError("target: a user cannot be merged into itself.")
    with db.read() as connection:
        # A shop may ask at every page, and a merge holds up all other writes.
        is_forwarded = forwards(connection, dataset.id, [source]).get(source) == target
        if is_forwarded and _stored_user(connection, dataset.id, source) is None and not _is_busy(connection, dataset):
            return 0
    return _remove(db, dataset, _Removal(_Subject.USER, source, target), only_if=only_if)


def delete_dataset(db: Database, dataset: Dataset, expected: Precondition = UNCONDITIONAL) -> None:
    """Delete a dataset. It is gone to everyone after the first step, and its rows then go with no lock held."""
    with db.write() as connection:
        expected.check("the dataset", _lock(connection, dataset).settings_tag)
        for table in (tables.jobs, tables.api_keys, tables.sources, tables.placements, models, unfinished):
            connection.execute(delete(table).where(table.c.dataset_id == dataset.id))
        forget_imports(connection, dataset.name)
        connection.execute(delete(tables.datasets).where(tables.datasets.c.id == dataset.id))
        _note(connection, dataset.id, _Removal(_Subject.DATASET), finished=False)
    _delete_rows_of(db, dataset.id)


def finish_abandoned_deletions(db: Database) -> None:
    """Finish the deletions, merges and undoings whose process died between two steps, and delete old imports."""
    with db.read() as connection:
        abandoned = unfinished.c.stepped_at < now(connection) - ABANDONED_SECONDS
        rows = connection.execute(select(unfinished.c.dataset_id, *_REMOVAL_COLUMNS).where(abandoned)).all()
    for row in rows:
        if row.kind == _Subject.DATASET:
            _delete_rows_of(db, row.dataset_id)
            continue
        with suppress(NotFoundError):
            with db.read() as connection:
                dataset = dataset_by_id(connection, row.dataset_id)
            _remove(db, dataset, _Removal(row.kind, row.name, row.target), begun=True)
    tend_imports(db)


def delete_orphaned_rows(db: Database) -> None:
    """Delete the rows of deleted datasets. An earlier release leaves them in the tables that it does not know."""
    named: set[int] = set()
    with db.read() as connection:
        for table in tables.metadata.tables.values():
            if table is not tables.datasets:
                named.update(_dataset_ids_in(connection, table))
        orphaned = named.difference(connection.scalars(select(tables.datasets.c.id)))
    for dataset_id in orphaned:
        _delete_rows_of(db, dataset_id)


def _dataset_ids_in(connection: Connection, table: Table) -> Iterator[int]:
    """Skip from one to the next through the index, where DISTINCT would read every row."""
    ids = table.c.dataset_id
    last: int | None = 0
    while last := connection.scalar(select(func.min(ids)).where(ids > last)):
        yield last


def _remove(
    db: Database, dataset: Dataset, removal: _Removal, *, begun: bool = False, only_if: Condition | None = None
) -> int:
    """Carry out a removal, after any unfinished one of the same ids. Return the sum of its steps' counts."""
    moved = 0

    def run(step: Step) -> None:
        nonlocal begun, moved
        locked = _lock(step.connection, dataset)
        noted = step.connection.execute(select(*_REMOVAL_COLUMNS).where(unfinished.c.dataset_id == dataset.id))
        earlier = next(filter(removal.overlaps, map(_Removal._make, noted.all())), None)
        if begun and earlier != removal:
            # Another process has finished it.
            return
        if only_if and not (begun or earlier or only_if(step.connection)):
            return
        current = earlier or removal
        events = _advance(step, locked, current)
        if earlier or not step.is_last:
            _note(step.connection, dataset.id, current, finished=step.is_last)
        if current == removal:
            if events and not begun and removal.kind == _Subject.USER and not removal.target:
                audit.record(step.connection, dataset.id, "user.erase", "user")
            begun = True
            moved += events
        else:
            step.rows_left = 0

    in_steps(db, dataset.id, run)
    return moved


def _advance(step: Step, dataset: Dataset, removal: _Removal) -> int:
    """Take one step. A merge counts the events that it moved, and an erasure counts 1 if it found anything."""
    if removal.target:
        return _merge_step(step, dataset, removal.name, removal.target)
    if removal.kind == _Subject.USER:
        return _user_step(step, dataset, removal.name)
    _item_step(step, dataset, removal.name)
    return 0


def _item_step(step: Step, dataset: Dataset, item_id: str) -> None:
    this = (items.c.dataset_id == step.dataset_id, items.c.item_id == item_id, ~items.c.deleted)
    if (stored := step.connection.execute(select(items.c.parent_id).where(*this)).first()) is None:
        raise no_such(items, item_id)
    events = step.take(interactions, interactions.c.item_id == item_id)
    revision = touch_items(
        step.connection, dataset.id, [item_id, *(far for far, _ in step.take_edges(item_edges, item_id))]
    )
    _note_deleted(step, dataset, revision, events)
    if step.is_last:
        emptied = BLANK[items] | {"deleted": True, "deleted_revision": items.c.revision}
        step.connection.execute(update(items).where(*this).values(emptied))
        credit_regrouped(step.connection, dataset, {item_id: stored.parent_id} if stored.parent_id else {})
        forget_entities(step.connection, dataset.id, items, [item_id])


def _user_step(step: Step, dataset: Dataset, user_id: str) -> bool:
    """A user who was only shown lists has no row of their own, and is in no model."""
    is_stored = _stored_user(step.connection, dataset.id, user_id) is not None
    shown = _take_impressions(step, user_id)
    forget_searches(step.connection, dataset.id, shown)
    if is_stored:
        _erase_records(step, user_id)
    if step.is_last:
        forget_users(step.connection, dataset, [user_id, *merged_into(step.connection, dataset.id, user_id)])
        forget_entities(step.connection, dataset.id, users, [user_id])
        forget_merges(step.connection, dataset.id, user_id)
        note_departure(step.connection, dataset, user_id, merged_into=None)
    return is_stored or bool(shown)


def _erase_records(step: Step, user_id: str) -> None:
    connection = step.connection
    step.take(interactions, interactions.c.user_id == user_id)
    step.take_edges(user_edges, user_id)
    revision = record_change(connection, step.dataset_id)
    if step.is_last:
        _remove_user(step, user_id, revision)
        note_erasure(connection, step.dataset_id, revision)


def _merge_step(step: Step, dataset: Dataset, source: str, target: str) -> int:
    target = note_merge(step.connection, dataset.id, source, target)
    if dataset.placements_revision:
        count_absorbed(step.connection, dataset.id, source, target)
        moved = [shown._replace(user_id=target) for shown in _take_impressions(step, source)]
        insert_impressions(step.connection, dataset.id, moved)
        credit_named(step.connection, dataset, moved)
    events = _merge_records(step, dataset, source, target)
    if dataset.placements_revision and step.is_last:
        note_departure(step.connection, dataset, source, merged_into=target)
    return events


def _take_impressions(step: Step, user_id: str) -> list[Impression]:
    """Delete a user's impressions, and at once all that was credited to them."""
    taken = [Impression.of(row) for row in step.take(tables.impressions, tables.impressions.c.user_id == user_id)]
    if taken:
        uncount_impressions(step.connection, step.dataset_id, taken)
        forget_credits(step.connection, step.dataset_id, user_id)
    return taken


def _merge_records(step: Step, dataset: Dataset, source: str, target: str) -> int:
    connection = step.connection
    visitor = _stored_user(connection, dataset.id, source)
    if visitor is None:
        return 0
    known = _stored_user(connection, dataset.id, target)
    # The features move first, so that too many of them are refused before any step is committed.
    features = orjson.loads(visitor.features) | orjson.loads(known.features if known else "{}")
    merged = {"user_id": target, "features": features, "ignored": visitor.ignored or None}
    merge_entities(connection, users, dataset.id, [merged])
    taken = step.take(interactions, interactions.c.user_id == source)
    edges = [EdgeRow(target, far, edge.weight, edge.imported_by) for far, edge in step.take_edges(user_edges, source)]
    events = [Event._make(getattr(row, name) for name in Event._fields) for row in taken]
    # The merge is noted already, so the writer gives these to the target.
    write_events(connection, dataset_by_id(connection, dataset.id), InMemory([Delivery(Origin.MERGE, events)]))
    write_edges(connection, dataset, user_edges, edges, replace=False)
    revision = record_change(connection, dataset.id)
    if step.is_last:
        _remove_user(step, source, revision)
        move_user(connection, dataset.id, source, target)
    return len(events)


def _delete_rows_of(db: Database, dataset_id: int) -> None:
    def take_records(step: Step) -> None:
        # The note's row is locked first, so that a worker that joins in takes turns with this process.
        noted = update(unfinished).where(unfinished.c.dataset_id == dataset_id)
        step.connection.execute(noted.values(stepped_at=now(step.connection)))
        has_rows = step.connection.execute(_HAS_ROWS, {"dataset_id": dataset_id}).one()
        for table in compress(_OF_A_DATASET, has_rows):
            step.take(table)
        step.take(unfinished)

    in_steps(db, dataset_id, lambda step: step.take(tables.snapshot_chunks), _CHUNKS_PER_STEP)
    in_steps(db, dataset_id, take_records)


def _note(connection: Connection, dataset_id: int, removal: _Removal, *, finished: bool) -> None:
    this = (unfinished.c.dataset_id == dataset_id, unfinished.c.kind == removal.kind, unfinished.c.name == removal.name)
    connection.execute(delete(unfinished).where(*this))
    if not finished:
        values = {"dataset_id": dataset_id, "stepped_at": now(connection)} | removal._asdict()
        connection.execute(insert(unfinished).values(values))


def _lock(connection: Connection, dataset: Dataset) -> Dataset:
    lock_links(connection, dataset.name, Intent.DELETE)
    return dataset_by_id(connection, dataset.id, lock=True)


def _stored_user(connection: Connection, dataset_id: int, user_id: str) -> Row[Any] | None:
    return connection.execute(select(users).where(users.c.dataset_id == dataset_id, users.c.user_id == user_id)).first()


def _is_busy(connection: Connection, dataset: Dataset) -> bool:
    return bool(connection.scalar(select(exists().where(unfinished.c.dataset_id == dataset.id))))


def _note_deleted(step: Step, dataset: Dataset, revision: int, events: Sequence[Row[Any]]) -> None:
    pairs = {(event.user_id, event.item_id) for event in events}
    log_pairs(step.connection, dataset.id, revision, pairs)
    credit_pairs(step.connection, dataset, list(pairs))


def _remove_user(step: Step, user_id: str, revision: int) -> None:
    log_user_removals(step.connection, step.dataset_id, revision, [user_id])
    forget_ignored(step.connection, step.dataset_id, user_id)
    step.connection.execute(delete(users).where(users.c.dataset_id == step.dataset_id, users.c.user_id == user_id))
