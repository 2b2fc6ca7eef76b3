"""The users whose events count for nobody else, such as staff and robots.

The flag is a column of `users`. Its changes are also kept in a small table, so that no reader scans all users for them.
"""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, func, select

from store.sql.database import upsert
from store.sql.datasets import Dataset, record_change, set_columns
from store.sql.event_changes import log_rows
from store.sql.tables import ignore_changes, interactions


def note_ignored(connection: Connection, dataset_id: int, flags: Mapping[str, bool]) -> None:
    """Record that some users' flags have changed. To the live counts and the schedule, so have all of their events."""
    own = interactions.c
    events = select(own.user_id, own.item_id).where(own.dataset_id == dataset_id, own.user_id.in_(flags)).subquery()
    count = connection.execute(select(func.count()).select_from(events)).scalar_one()
    revision = record_change(connection, dataset_id, events=count)
    log_rows(connection, dataset_id, revision, events, count, {})
    set_columns(connection, dataset_id, ignored_revision=revision)
    statement = upsert(connection, ignore_changes).values(dataset_id=dataset_id, revision=revision)
    latest = {"ignored": statement.excluded.ignored, "revision": revision}
    connection.execute(
        statement.on_conflict_do_update(index_elements=list(ignore_changes.primary_key), set_=latest),
        [{"user_id": user_id, "ignored": ignored} for user_id, ignored in flags.items()],
    )


def forget_ignored(connection: Connection, dataset_id: int, user_id: str) -> None:
    changes = ignore_changes.c
    connection.execute(delete(ignore_changes).where(changes.dataset_id == dataset_id, changes.user_id == user_id))


def changed_flags(connection: Connection, dataset: Dataset, since: int = 0) -> dict[str, bool]:
    """Return the present flag of each user whose flag changed after a revision, in the order of their ids."""
    changes = ignore_changes.c
    query = select(changes.user_id, changes.ignored).where(changes.dataset_id == dataset.id, changes.revision > since)
    return dict(connection.execute(query.order_by(changes.user_id)).all())
