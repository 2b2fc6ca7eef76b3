"""Mending what the release before wrote after the migration, while it did not know the new tables and rules.

Workers are replaced after the servers, so each does this as it starts. On sound data it only reads.
"""

from contextlib import suppress
from functools import partial

from sqlalchemy import ColumnElement, Connection, and_, exists, func, select

from store.domain.errors import NotFoundError
from store.impressions.attribution import credit_pairs
from store.impressions.departures import KEEP_SECONDS, last_departure
from store.sql.database import Database, now
from store.sql.datasets import Dataset, dataset_by_id, list_datasets, record_change
from store.sql.event_changes import log_pairs
from store.sql.locks import Intent, lock_links
from store.sql.merged_ids import forget_merges, forwards, note_merge
from store.sql.stored_types import refresh_types
from store.sql.tables import credits, in_slices, interactions, merged_users, users
from store.writing.deletes import delete_orphaned_rows, merge_users

_MERGED = merged_users.c


def mend_after_upgrade(db: Database) -> None:
    """SQLite has one server, which is stopped for an upgrade, and so is spared the reading of all its events."""
    if db.is_sqlite:
        return
    delete_orphaned_rows(db)
    for dataset in list_datasets(db):
        with suppress(NotFoundError):
            refresh_types(db, dataset)
            _uncredit_reversals(db, dataset)
            _follow_departures(db, dataset)
            _merge_again(db, dataset)


def _uncredit_reversals(db: Database, dataset: Dataset) -> None:
    """Release 0.2.0 credits an event of a negative weight to a list, as if it were one more purchase."""
    same_event = and_(*(key == credits.c[key.name] for key in interactions.primary_key))
    query = select(credits.c.user_id, credits.c.item_id).join(interactions, same_event).distinct()
    with db.read(slow=True) as connection:
        found = connection.execute(query.where(credits.c.dataset_id == dataset.id, interactions.c.weight < 0))
        pairs = [(row.user_id, row.item_id) for row in found]
    for part in in_slices(pairs):
        with db.write() as connection:
            lock_links(connection, dataset.name, Intent.ADD_LINKS)
            credit_pairs(connection, dataset_by_id(connection, dataset.id, lock=True), part)
            # It is by this log that reports find whose credits have changed.
            log_pairs(connection, dataset.id, record_change(connection, dataset.id), part)


def _follow_departures(db: Database, dataset: Dataset) -> None:
    """Release 0.2.0 erases a user, or merges them into another, and leaves other ids forwarded to them."""
    with db.read(slow=True) as connection:
        departed = _departed_targets(connection, dataset)
    for target in departed:
        with db.write() as connection:
            lock_links(connection, dataset.name, Intent.DELETE)
            dataset_by_id(connection, dataset.id, lock=True)
            for user_id, heir in _departed_targets(connection, dataset, _MERGED.merged_into == target).items():
                if heir is None:
                    forget_merges(connection, dataset.id, user_id)
                else:
                    note_merge(connection, dataset.id, user_id, heir)


def _departed_targets(connection: Connection, dataset: Dataset, *among: ColumnElement[bool]) -> dict[str, str | None]:
    """Map each user who has gone since an id was merged into them to whom they became, or if erased to None."""
    is_stored = exists().where(users.c.dataset_id == dataset.id, users.c.user_id == _MERGED.merged_into)
    is_recent = _MERGED.merged_at > now(connection) - KEEP_SECONDS
    targets = select(_MERGED.merged_into, func.max(_MERGED.merged_at)).group_by(_MERGED.merged_into)
    found = connection.execute(targets.where(_MERGED.dataset_id == dataset.id, is_recent, ~is_stored, *among)).all()
    return {
        user_id: departure.merged_into
        for user_id, merged_at in found
        if (departure := last_departure(connection, dataset, user_id)) and departure.departed_at > merged_at
    }


def _merge_again(db: Database, dataset: Dataset) -> None:
    """Release 0.2.0 stores the events of a merged id under that id."""
    is_stored = exists().where(users.c.dataset_id == dataset.id, users.c.user_id == _MERGED.user_id)
    query = select(_MERGED.user_id, _MERGED.merged_into).where(_MERGED.dataset_id == dataset.id, is_stored)
    with db.read(slow=True) as connection:
        merges = connection.execute(query).all()
    for source, target in merges:
        merge_users(db, dataset, source, target, only_if=partial(_is_forwarded, dataset, source, target))


def _is_forwarded(dataset: Dataset, source: str, target: str, connection: Connection) -> bool:
    return forwards(connection, dataset.id, [source]) == {source: target}
