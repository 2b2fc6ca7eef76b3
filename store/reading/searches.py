"""The events that searches led to, each with the user's other events on its item."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, text

from store.sql.database import Database
from store.sql.datasets import Dataset

_COLUMNS = 'i.type, coalesce(i.arrived_at, i."timestamp"), i.weight, i.rating, i.query'
_OF_PAIR = "i.dataset_id = :dataset AND i.user_id = pair.user_id AND i.item_id = pair.item_id AND {counts}"
_NEWEST = f"""
    SELECT i.user_id, i.item_id, {_COLUMNS} FROM (
        SELECT user_id, item_id FROM interactions WHERE dataset_id = :dataset AND query IS NOT NULL
        GROUP BY user_id, item_id ORDER BY max(coalesce(arrived_at, "timestamp")) DESC, user_id, item_id LIMIT :most
    ) pair JOIN interactions i ON {_OF_PAIR} ORDER BY i.user_id, i.item_id
"""
# One statement, so that it costs one round trip and sees one moment. The row with no user is the dataset's.
_CHANGED = f"""
    SELECT pair.user_id, pair.item_id, {_COLUMNS} FROM (
        SELECT DISTINCT user_id, item_id FROM event_changes
        WHERE dataset_id = :dataset AND revision > :since AND revision <= :until
    ) pair LEFT JOIN interactions i ON {_OF_PAIR}
    UNION ALL SELECT NULL, NULL, NULL, coalesce(changes_logged_after, 0), NULL, NULL, NULL
    FROM datasets WHERE id = :dataset
"""


class SearchEvent(NamedTuple):
    """An event that counts for other users. A pair that has none left has a row with no type."""

    user_id: str
    item_id: str
    type: str | None
    timestamp: int
    weight: float | None
    rating: float | None
    query: str | None


class SearchChanges(NamedTuple):
    """The keys of the users who are gone, and the present events of the pairs that changed."""

    removed_users: list[int]
    events: list[SearchEvent]


def newest_searches(connection: Connection, dataset: Dataset, most: int) -> Iterator[SearchEvent]:
    """Yield the events of the pairs of user and item that searches led to last, pair by pair."""
    query = text(_NEWEST.format(counts=dataset.counts_for_others("i"))).execution_options(yield_per=1_000)
    return map(SearchEvent._make, connection.execute(query, {"dataset": dataset.id, "most": most}))


def changed_searches(db: Database, dataset: Dataset, since: int) -> SearchChanges | None:
    """Return what the log has after a revision and up to the dataset's, or None if it lacks some of that."""
    changes = SearchChanges([], [])
    span: dict[str, str | int] = {"dataset": dataset.id, "since": since, "until": dataset.revision}
    for row in map(SearchEvent._make, db.lookup(_CHANGED.format(counts=dataset.counts_for_others("i")), span)):
        if row.user_id is None:
            if row.timestamp > since:
                return None
        elif row.user_id:
            changes.events.append(row)
        else:
            changes.removed_users.append(int(row.item_id))
    return changes
