"""The log of the pairs of user and item whose events have changed, by which each server keeps its live counts.

Rows are written under the dataset's lock, so their revisions are in commit order. A reader replaces all that it holds
of a pair with the pair's present events, so reading a row twice does no harm. A change that is too large for the log
moves the dataset's `changes_logged_after` instead, and readers that are behind it count afresh.
"""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, FromClause, Insert, delete, exists, func, insert, select

from store.sql.database import DATASET, REVISION, Database, built_once, now
from store.sql.datasets import Dataset, dataset_by_id, set_columns
from store.sql.json_rows import execute_with_rows
from store.sql.tables import checkpoints, datasets, event_changes, interactions

MAX_LOGGED_EVENTS = 20_000
"""Of one write."""
KEEP_SECONDS = 600
_ANY = ""
"""No id is empty. As the user, it says that all events of one user are gone, and the item holds that user's key."""

# One statement, so that it costs one round trip and sees one moment. The row with no user is the dataset's.
_CHANGED = """
    SELECT c.user_id, c.item_id, i.type, coalesce(i.arrived_at, i."timestamp"), i.weight, i.rating, i.basket_id
    FROM (
        SELECT DISTINCT user_id, item_id FROM event_changes
        WHERE dataset_id = :dataset AND revision > :since AND revision <= :until
    ) c LEFT JOIN interactions i ON i.dataset_id = :dataset AND i.user_id = c.user_id AND i.item_id = c.item_id
        AND {counts_for_others}
    UNION ALL SELECT NULL, NULL, NULL, coalesce(changes_logged_after, 0), NULL, NULL, NULL
    FROM datasets WHERE id = :dataset
"""
_OF_PAIRS = """
    SELECT i.user_id, i.item_id, i.type, coalesce(i.arrived_at, i."timestamp"), i.weight, i.rating, i.basket_id
    FROM {{given}} CROSS JOIN interactions i
    WHERE i.dataset_id = :dataset AND i.user_id = given.user_id AND i.item_id = given.item_id AND {counts_for_others}
"""
_PAGE_END = """
    SELECT revision FROM event_changes WHERE dataset_id = :dataset AND revision > :since AND revision <= :until
    ORDER BY revision LIMIT 1 OFFSET :rows
"""


class ChangedEvent(NamedTuple):
    """A present event of a pair that has changed. A pair with none that counts for others has a row with no type."""

    user_id: str
    item_id: str
    type: str | None
    timestamp: int
    weight: float | None
    rating: float | None
    basket_id: str | None


class EventChanges(NamedTuple):
    """What changed between two revisions: the keys of the users who are gone, and then the pairs."""

    removed_users: list[int]
    events: list[ChangedEvent]
    is_whole: bool
    """False if the log does not reach back so far, or lacks a large change."""


def id_key(name: str) -> int:
    """Return 63 bits that stand for an id in every process."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) >> 1


def log_rows(
    connection: Connection, dataset_id: int, revision: int, rows: FromClause, count: int, params: Mapping[str, Any]
) -> None:
    """Log the pairs of some of the `count` rows that the caller has just written at this revision."""
    if count > MAX_LOGGED_EVENTS:
        log_everything(connection, dataset_id, revision)
    else:
        connection.execute(_logging(connection, rows), {**params, "dataset": dataset_id, "at": revision})


@built_once
def _logging(connection: Connection, rows: FromClause) -> Insert:
    pairs = select(rows.c.user_id, rows.c.item_id).distinct().subquery()
    source = select(DATASET, REVISION, pairs.c.user_id, pairs.c.item_id, now(connection))
    return insert(event_changes).from_select(list(event_changes.c), source)


def log_pairs(connection: Connection, dataset_id: int, revision: int, pairs: Collection[tuple[str, str]]) -> None:
    """Log distinct pairs of user and item."""
    if pairs:
        statement = insert(event_changes).values(dataset_id=dataset_id, revision=revision, logged_at=now(connection))
        connection.execute(statement, [{"user_id": user_id, "item_id": item_id} for user_id, item_id in pairs])


def log_user_removals(connection: Connection, dataset_id: int, revision: int, user_ids: Collection[str]) -> None:
    """Log that some users' events are gone, and leave nothing in the log that names them."""
    connection.execute(
        delete(event_changes).where(event_changes.c.dataset_id == dataset_id, event_changes.c.user_id.in_(user_ids))
    )
    log_pairs(connection, dataset_id, revision, [(_ANY, str(id_key(user_id))) for user_id in user_ids])


def log_everything(connection: Connection, dataset_id: int, revision: int) -> None:
    """Make every reader count afresh."""
    set_columns(connection, dataset_id, changes_logged_after=revision)


def has_unlogged_changes(connection: Connection, before: Dataset) -> bool:
    """Say whether the log no longer reaches back to a dataset's revision."""
    logged_after = connection.scalar(select(datasets.c.changes_logged_after).where(datasets.c.id == before.id))
    return (logged_after or 0) > before.revision


def page_end(db: Database, dataset: Dataset, since: int, rows: int) -> int | None:
    """Return the revision by which the log has over so many rows after another, or None if it never has."""
    found = db.lookup(_PAGE_END, {"dataset": dataset.id, "since": since, "until": dataset.revision, "rows": rows})
    return found[0][0] if found else None


def seconds_unread(db: Database, dataset: Dataset, since: int) -> float:
    """Return how long ago the first change after a revision was made, as far as the log can tell."""
    log = event_changes.c
    first = select(log.logged_at).where(log.dataset_id == dataset.id, log.revision > since).order_by(log.revision)
    # A change that was too large for the log was no later than the dataset's last.
    unlogged = select(datasets.c.changed_at).where(datasets.c.id == dataset.id, datasets.c.changes_logged_after > since)
    with db.read() as connection:
        made_at = func.coalesce(first.limit(1).scalar_subquery(), unlogged.scalar_subquery())
        return connection.scalar(select(now(connection) - made_at)) or 0


def read_changes(db: Database, dataset: Dataset, since: int) -> EventChanges:
    """Return what the log has after a revision, up to the dataset's."""
    removed_users = []
    events = []
    is_whole = False
    query = _CHANGED.format(counts_for_others=dataset.counts_for_others("i"))
    span: dict[str, str | int] = {"dataset": dataset.id, "since": since, "until": dataset.revision}
    for row in map(ChangedEvent._make, db.lookup(query, span)):
        if row.user_id is None:
            is_whole = row.timestamp <= since
        elif row.user_id == _ANY:
            removed_users.append(int(row.item_id))
        else:
            events.append(row)
    return EventChanges(removed_users, events, is_whole)


def read_events_of(db: Database, dataset: Dataset, pairs: Sequence[tuple[str, str]]) -> list[ChangedEvent]:
    """Return the present events of distinct pairs, as the log would give them."""
    query = _OF_PAIRS.format(counts_for_others=dataset.counts_for_others("i"))
    with db.read(slow=True) as connection:
        rows = execute_with_rows(connection, query, interactions, ("user_id", "item_id"), pairs, dataset=dataset.id)
        return list(map(ChangedEvent._make, rows))


def prune_changes(db: Database) -> None:
    """Delete the rows that every running server has long since read, and that follow no checkpoint."""
    log = event_changes.c
    with db.read() as connection:
        saved = checkpoints.c
        is_needed = exists().where(saved.dataset_id == log.dataset_id, saved.revision < log.revision)
        is_old = (log.logged_at < now(connection) - KEEP_SECONDS) & ~is_needed
        oldest_is_old = select(is_old).where(log.dataset_id == datasets.c.id).order_by(log.revision).limit(1)
        due = list(connection.scalars(select(datasets.c.id).where(oldest_is_old.scalar_subquery())))
    for dataset_id in due:
        own = log.dataset_id == dataset_id
        with db.write() as connection:
            present = dataset_by_id(connection, dataset_id, lock=True).revision
            first_kept = connection.scalar(select(log.revision).where(own, ~is_old).order_by(log.revision).limit(1))
            pruned = select(log.revision).where(own, log.revision < (first_kept or present + 1))
            if last := connection.scalar(pruned.order_by(log.revision.desc()).limit(1)):
                connection.execute(delete(event_changes).where(own, log.revision <= last))
                logged_after = connection.scalar(
                    select(datasets.c.changes_logged_after).where(datasets.c.id == dataset_id)
                )
                log_everything(connection, dataset_id, max(last, logged_after or 0))
