"""Deleting the events and the anonymous visitors that are older than a dataset's settings allow.

No index has the events by time, so a pass walks the users a stretch at a time, with no lock. What it finds is judged
again under the lock, by the settings and the rows as they then are. An event without a time has no age, and stays.

Expiry is no erasure: it goes through the log of changes, and marks no model to be retrained or deleted.
"""

from collections.abc import Iterator, Sequence
from threading import Event

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Table,
    delete,
    exists,
    func,
    select,
)

from store.domain.records import NO_TIMESTAMP, to_micros
from store.impressions.attribution import credit_pairs
from store.impressions.departures import note_expired
from store.impressions.lists import MICROS_PER_DAY, Impression, forget_searches, uncount_impressions
from store.impressions.tallies import keep_final_tallies
from store.journal.forgetting import forget_entities, forget_links
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, record_change
from store.sql.event_changes import log_pairs, log_user_removals
from store.sql.locks import Intent, lock_links
from store.sql.source_states import empty_states, forget_orders
from store.sql.sources import SourceEvent
from store.sql.tables import (
    JOURNALS,
    credits,
    event_time,
    ignore_changes,
    impressions,
    interactions,
    is_anonymous,
    merged_users,
    revision_marks,
    source_log,
    user_edges,
    users,
)
from store.writing.steps import Step, in_steps, stretches

ROWS_PER_STEP = 1_000
"""The dataset's other writes wait while so many are deleted."""
EVENTS_PER_STRETCH = 20_000
VISITORS_PER_STRETCH = 200

_EVENTS = interactions.c


def expire_events(db: Database, dataset: Dataset, stop: Event) -> int:
    """Delete the events that are older than `keep_events_days`, and return how many."""
    if (cutoff := _begin(db, dataset, dataset.settings.keep_events_days)) is None:
        return 0
    deleted = 0
    for stretch in stretches(db, dataset.id, interactions, EVENTS_PER_STRETCH):
        if stop.is_set():
            break
        with db.read() as connection:
            is_due = connection.scalar(select(exists().where(*stretch, is_before(cutoff))))
        if is_due:
            deleted += _delete_events(db, dataset, stretch, stop)
    _expire_journal(db, dataset, cutoff)
    _expire_source_log(db, dataset, cutoff)
    return deleted


def expire_visitors(db: Database, dataset: Dataset, stop: Event) -> int:
    """Delete the `anon:` ids that have been away for `keep_anonymous_days`, with all they have, and return how many."""
    if (cutoff := _begin(db, dataset, dataset.settings.keep_anonymous_days)) is None:
        return 0
    old_revision = _revision_before(db, dataset, cutoff)
    deleted = 0
    # A visitor who was only shown lists has no row among the users.
    for table in (users, impressions):
        for visitors in _stretches_of_visitors(db, dataset, table, stop):
            with db.read() as connection:
                away = set(visitors) - _staying(connection, dataset, visitors, cutoff)
                due = _known_to_be_old(connection, dataset, sorted(away), old_revision)
            if due:
                deleted += _delete_visitors(db, dataset, due, stop)
    return deleted


def days_ago(connection: Connection, days: int) -> int:
    """Return a time in epoch microseconds, by the database's clock."""
    return round(connection.execute(select(now(connection))).scalar_one() * 10**6) - days * MICROS_PER_DAY


def is_before(cutoff: int) -> ColumnElement[bool]:
    """Match the events that have a time, and an earlier one."""
    return event_time.between(NO_TIMESTAMP + 1, cutoff - 1)


def _begin(db: Database, dataset: Dataset, days: int | None) -> int | None:
    """Return the time before which things expire, if they do. The adopted experiments that it reaches are counted."""
    if days is None:
        return None
    with db.read() as connection:
        cutoff = days_ago(connection, days)
    keep_final_tallies(db, dataset, cutoff)
    return cutoff


def _lock(step: Step, dataset: Dataset) -> Dataset:
    lock_links(step.connection, dataset.name, Intent.DELETE)
    return dataset_by_id(step.connection, dataset.id, lock=True)


def _delete_events(db: Database, dataset: Dataset, stretch: Sequence[ColumnElement[bool]], stop: Event) -> int:
    deleted = 0

    def run(step: Step) -> None:
        nonlocal deleted
        locked = _lock(step, dataset)
        if stop.is_set() or (days := locked.settings.keep_events_days) is None:
            return
        events = step.take(interactions, *stretch, is_before(days_ago(step.connection, days)))
        if pairs := {(event.user_id, event.item_id) for event in events}:
            log_pairs(step.connection, dataset.id, record_change(step.connection, dataset.id), pairs)
            credit_pairs(step.connection, locked, list(pairs))
            forget_links(step.connection, dataset.id, interactions, events)
        if baskets := {event.basket_id for event in events if event.basket_id}:
            forget_orders(step.connection, dataset, {event.user_id for event in events}, baskets)
        deleted += len(events)

    in_steps(db, dataset.id, run, ROWS_PER_STEP)
    return deleted


def _expire_journal(db: Database, dataset: Dataset, cutoff: int) -> None:
    """An event that an import has replaced may be older than the one that took its place."""
    journal = JOURNALS[interactions]
    is_due = func.coalesce(journal.c.arrived_at, journal.c.timestamp).between(NO_TIMESTAMP + 1, cutoff - 1)
    with db.read() as connection:
        if not connection.scalar(select(exists().where(journal.c.dataset_id == dataset.id, is_due))):
            return

    def run(step: Step) -> None:
        _lock(step, dataset)
        step.take(journal, is_due)

    in_steps(db, dataset.id, run, ROWS_PER_STEP)


def _expire_source_log(db: Database, dataset: Dataset, cutoff: int) -> None:
    """A source that has fallen silent would keep its last events for good."""
    with db.read() as connection:
        rows = connection.execute(select(source_log).filter_by(dataset_id=dataset.id)).all()
    for row in rows:
        if to_micros(SourceEvent.model_validate_json(row.entry).received_at) < cutoff:
            with db.write() as connection:
                connection.execute(delete(source_log).filter_by(**row._asdict()))


def _revision_before(db: Database, dataset: Dataset, cutoff: int) -> int:
    """Mark today's revision, and return one that the dataset is known to have reached before a time."""
    marks = revision_marks.c
    own = marks.dataset_id == dataset.id
    with db.read() as connection:
        today = days_ago(connection, 0) // MICROS_PER_DAY
        is_marked = connection.scalar(select(exists().where(own, marks.day == today)))
        reached = connection.scalar(select(func.max(marks.revision)).where(own, marks.day < cutoff // MICROS_PER_DAY))
    if not is_marked:
        with db.write() as connection:
            revision = dataset_by_id(connection, dataset.id, lock=True).revision
            mark = upsert(connection, revision_marks).values(dataset_id=dataset.id, day=today, revision=revision)
            connection.execute(mark.on_conflict_do_nothing())
            connection.execute(delete(revision_marks).where(own, marks.revision < (reached or 0)))
    return reached or 0


def _stretches_of_visitors(db: Database, dataset: Dataset, table: Table, stop: Event) -> Iterator[Sequence[str]]:
    ids = table.c.user_id
    query = select(ids).where(table.c.dataset_id == dataset.id, is_anonymous(ids)).order_by(ids)
    last = ""
    while not stop.is_set():
        with db.read() as connection:
            visitors = connection.scalars(query.where(ids > last).limit(VISITORS_PER_STRETCH)).all()
        if not visitors:
            return
        yield sorted(set(visitors))
        last = visitors[-1]


def _among(
    connection: Connection,
    dataset: Dataset,
    ids: Column[str],
    visitors: Sequence[str],
    *conditions: ColumnElement[bool],
) -> set[str]:
    """Return the visitors whom a column names in a row that matches."""
    query = select(ids).where(ids.table.c.dataset_id == dataset.id, ids.in_(visitors), *conditions)
    return set(connection.scalars(query.distinct()))


def _staying(connection: Connection, dataset: Dataset, visitors: Sequence[str], cutoff: int) -> set[str]:
    """Return those with a later or an undated event or a later list, those who are signing in, and account holders."""
    merged = merged_users.c
    return {
        *_among(connection, dataset, _EVENTS.user_id, visitors, ~is_before(cutoff)),
        *_among(connection, dataset, impressions.c.user_id, visitors, impressions.c.shown_at >= cutoff),
        *_among(connection, dataset, merged.user_id, visitors),
        *_among(connection, dataset, merged.merged_into, visitors, ~is_anonymous(merged.user_id)),
    }


def _known_to_be_old(connection: Connection, dataset: Dataset, away: Sequence[str], old_revision: int) -> set[str]:
    """A visitor with no event and no list may have been made a moment ago, so such a one goes by their revision."""
    if not away:
        return set()
    return {
        *_among(connection, dataset, _EVENTS.user_id, away),
        *_among(connection, dataset, impressions.c.user_id, away),
        *_among(connection, dataset, users.c.user_id, away, users.c.revision <= old_revision),
    }


def _delete_visitors(db: Database, dataset: Dataset, due: set[str], stop: Event) -> int:
    deleted = 0

    def run(step: Step) -> None:
        nonlocal deleted
        connection = step.connection
        locked = _lock(step, dataset)
        if stop.is_set() or (days := locked.settings.keep_anonymous_days) is None:
            return
        due.difference_update(_staying(connection, dataset, sorted(due), days_ago(connection, days)))
        if visitors := sorted(due):
            _take_visitors(step, locked, visitors)
            deleted = len(visitors) if step.is_last else 0

    in_steps(db, dataset.id, run, ROWS_PER_STEP)
    return deleted


def _take_visitors(step: Step, dataset: Dataset, visitors: Sequence[str]) -> None:
    connection = step.connection
    for end in (user_edges.c.source, user_edges.c.target):
        step.take(user_edges, end.in_(visitors))
    events = step.take(interactions, _EVENTS.user_id.in_(visitors))
    if lists := [Impression.of(row) for row in step.take(impressions, impressions.c.user_id.in_(visitors))]:
        uncount_impressions(connection, dataset.id, lists)
        forget_searches(connection, dataset.id, lists)
    connection.execute(delete(credits).where(credits.c.dataset_id == dataset.id, credits.c.user_id.in_(visitors)))
    revision = record_change(connection, dataset.id)
    if not step.is_last:
        log_pairs(connection, dataset.id, revision, {(event.user_id, event.item_id) for event in events})
        return
    for ids in (users.c.user_id, ignore_changes.c.user_id, merged_users.c.merged_into):
        connection.execute(delete(ids.table).where(ids.table.c.dataset_id == dataset.id, ids.in_(visitors)))
    empty_states(connection, dataset, visitors)
    forget_entities(connection, dataset.id, users, visitors)
    log_user_removals(connection, dataset.id, revision, visitors)
    if dataset.placements_revision:
        note_expired(connection, dataset, visitors)
