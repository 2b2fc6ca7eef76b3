"""What a recommendation reads from SQL: one user's present state, and what has changed. All by index."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select, text, union_all

from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.event_changes import ChangedEvent
from store.sql.tables import IS_WITHDRAWN, in_slices, is_described, item_edges, items, users

_FRIENDS = """
    SELECT e.{far}, NULL, u.revision, e.weight, NULL, NULL{owner} FROM user_edges e
    CROSS JOIN users u WHERE e.dataset_id = :dataset AND e.{near} {which}
    AND u.dataset_id = :dataset AND u.user_id = e.{far} AND NOT u.ignored
"""


def _rows_of_users(which: str, *, with_owner: bool, events_only_if: str = "") -> str:
    """Return one statement, so that it costs one round trip and sees one moment.

    Only an event's row has a type, and only the user's own row has no id.
    """
    owner = ", {}" if with_owner else ""
    return f"""
        SELECT item_id, type, "timestamp", weight, rating, arrived_at{owner.format("user_id")} FROM interactions
        WHERE dataset_id = :dataset AND user_id {which} {events_only_if}
        UNION ALL SELECT NULL, features, revision, NULL, NULL, NULL{owner.format("user_id")} FROM users
        WHERE dataset_id = :dataset AND user_id {which}
        UNION ALL {_FRIENDS.format(near="source", far="target", which=which, owner=owner.format("e.source"))}
        UNION ALL {_FRIENDS.format(near="target", far="source", which=which, owner=owner.format("e.target"))}
    """


_USER = _rows_of_users("= :user", with_owner=False)
_USERS = text(_rows_of_users("IN :users", with_owner=True)).bindparams(bindparam("users", expanding=True))
_SMALL_USER = f"{_USER} LIMIT :most"
_CHANGED_ITEMS = "FROM event_changes WHERE dataset_id = :dataset AND user_id = :user AND revision > :since"
# The rows of the last two parts have neither a type nor a number.
_USER_CHANGES = f"""
    {_rows_of_users("= :user", with_owner=False, events_only_if=f"AND item_id IN (SELECT item_id {_CHANGED_ITEMS})")}
    UNION ALL SELECT item_id, NULL, NULL, NULL, NULL, NULL {_CHANGED_ITEMS}
    UNION ALL SELECT NULL, NULL, NULL, NULL, NULL, NULL FROM datasets
    WHERE id = :dataset AND coalesce(changes_logged_after, 0) <= :since
"""
_EVENT = 'i.type, coalesce(i.arrived_at, i."timestamp"), i.weight, i.rating, i.basket_id'
# The row with no user is there if the log reaches back so far. The last column tells a pair's events apart.
_FEW_CHANGES = f"""
    SELECT c.user_id, c.item_id, {_EVENT}, i."timestamp" FROM event_changes c
    LEFT JOIN interactions i ON i.dataset_id = :dataset AND i.user_id = c.user_id AND i.item_id = c.item_id
        AND {{counts_for_others}}
    WHERE c.dataset_id = :dataset AND c.revision > :since AND c.revision <= :until
    UNION ALL SELECT NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL FROM datasets
    WHERE id = :dataset AND coalesce(changes_logged_after, 0) <= :since LIMIT :most
"""
_FEW_EVENTS = f"""
    SELECT i.user_id, i.item_id, {_EVENT} FROM interactions i WHERE i.dataset_id = :dataset AND i.user_id = :user
    AND i.item_id BETWEEN :first AND :last AND {{counts_for_others}} LIMIT :most
"""
_USERS_AT_ONCE = 200
_ROWS_PER_LOOKUP = 500
_MOST_LOOKUPS = 4


class StoredEvents(NamedTuple):
    """One user's events, column by column, in no order."""

    item_ids: Sequence[str] = ()
    types: Sequence[str] = ()
    timestamps: Sequence[int] = ()
    weights: Sequence[float | None] = ()
    ratings: Sequence[float | None] = ()
    arrivals: Sequence[int | None] = ()

    def times(self) -> Sequence[int]:
        """Return when each event counts as having happened: its timestamp, or else its arrival."""
        return [arrival or timestamp for arrival, timestamp in zip(self.arrivals, self.timestamps, strict=True)]


class Friend(NamedTuple):
    """A user's friend, the revision at which they came into being, and the weight of the friendship."""

    user_id: str
    created: int
    weight: float


class UserRows(NamedTuple):
    """All that SQL holds of one user."""

    created: int | None = None
    """The revision at which the user came into being; None if there is no such user."""
    features: str = "{}"
    events: StoredEvents = StoredEvents()
    friends: Sequence[Friend] = ()


class UserChanges(NamedTuple):
    """The items on which a user's events have changed, and the user's rows with the events on those items alone."""

    item_ids: list[str]
    rows: UserRows


class ItemRow(NamedTuple):
    """A row of the items table."""

    item_id: str
    title: str | None
    hidden: bool
    available: bool
    features: str
    deleted: bool
    deleted_revision: int | None
    revision: int
    created_at: float | None
    parent_id: str | None
    available_from: int | None
    available_until: int | None
    described: bool


def read_user(db: Database, dataset: Dataset, user_id: str) -> UserRows:
    return _stored_user(db.lookup(_USER, {"dataset": dataset.id, "user": user_id}))


def read_user_changes(db: Database, dataset: Dataset, user_id: str, since: int) -> UserChanges | None:
    """Return what has changed after a revision, or None if the log does not reach back so far."""
    rows = []
    logged = set()
    for row in db.lookup(_USER_CHANGES, {"dataset": dataset.id, "user": user_id, "since": since}):
        name, detail, number, *_ = row
        if detail is None and number is None:
            logged.add(name)
        else:
            rows.append(row)
    return UserChanges(sorted(logged - {None}), _stored_user(rows)) if None in logged else None


async def read_small_user(db: Database, dataset: Dataset, user_id: str, most: int) -> UserRows | None:
    """Return None, without reading them all, if the user has `most` events and friends or more."""
    rows = await db.lookup_async(_SMALL_USER, {"dataset": dataset.id, "user": user_id, "most": most + 1})
    return _stored_user(rows) if len(rows) <= most else None


async def read_few_changes(db: Database, dataset: Dataset, since: int, most: int) -> list[ChangedEvent] | None:
    """Return the present events of the pairs that the log has after a revision, up to the dataset's.

    Return None if they are over `most`, if a user was removed, or if the log does not tell all.
    """
    query = _FEW_CHANGES.format(counts_for_others=dataset.counts_for_others("i"))
    span = {"dataset": dataset.id, "since": since, "until": dataset.revision, "most": most + 2}
    rows = await db.lookup_async(query, span)
    user_ids = {row[0] for row in rows}
    if len(rows) > most + 1 or None not in user_ids or "" in user_ids:
        return None
    return [ChangedEvent._make(row[:-1]) for row in dict.fromkeys(map(tuple, rows)) if row[0]]


async def read_few_events_of(
    db: Database, dataset: Dataset, pairs: Sequence[tuple[str, str]], most: int
) -> list[ChangedEvent] | None:
    """Return the present events of some pairs of user and item, or None if they are over `most` or slow to find."""
    items_by_user = defaultdict(set)
    for user_id, item_id in pairs:
        items_by_user[user_id].add(item_id)
    if len(items_by_user) > _MOST_LOOKUPS:
        return None
    found = []
    for user_id, item_ids in items_by_user.items():
        query = _FEW_EVENTS.format(counts_for_others=dataset.counts_for_others("i"))
        span = {"user": user_id, "first": min(item_ids), "last": max(item_ids)}
        rows = await db.lookup_async(query, {"dataset": dataset.id, "most": _ROWS_PER_LOOKUP, **span})
        found += [event for event in map(ChangedEvent._make, rows) if event.item_id in item_ids]
        if len(rows) == _ROWS_PER_LOOKUP or len(found) > most:
            return None
    return found


def _stored_user(rows: list[Any]) -> UserRows:
    user = None
    events = []
    friends = []
    for row in rows:
        name, detail, number, weight, _, _ = row
        if name is None:
            user = number, detail
        elif detail is None:
            friends.append(Friend(name, number, weight or 1.0))
        else:
            events.append(row)
    return UserRows(*user, StoredEvents(*zip(*events, strict=True)), sorted(friends)) if user else UserRows()


def user_ids_after(db: Database, dataset: Dataset, last: str, count: int) -> tuple[Dataset, list[str]]:
    """Return the dataset as it is now, and its next users. A deleted dataset must not look like the last page."""
    query = select(users.c.user_id).where(users.c.dataset_id == dataset.id, users.c.user_id > last)
    with db.read() as connection:
        present = dataset_by_id(connection, dataset.id)
        return present, list(connection.scalars(query.order_by(users.c.user_id).limit(count)))


def counted_users_after(db: Database, dataset: Dataset, last: str, count: int) -> Sequence[str]:
    """Return the next users who are not ignored, in the order of their ids. None are left if it is empty."""
    later = select(users.c.user_id).where(users.c.dataset_id == dataset.id, users.c.user_id > last, ~users.c.ignored)
    with db.read(slow=True) as connection:
        # A deleted dataset must not look like the last page.
        dataset_by_id(connection, dataset.id)
        return connection.scalars(later.order_by(users.c.user_id).limit(count)).all()


def read_users(db: Database, dataset: Dataset, user_ids: Sequence[str]) -> Iterator[UserRows]:
    """Yield the rows of distinct users in turn."""
    for first in range(0, len(user_ids), _USERS_AT_ONCE):
        rows: dict[str, list[Any]] = {user_id: [] for user_id in user_ids[first : first + _USERS_AT_ONCE]}
        with db.read(slow=True) as connection:
            for *row, owner in connection.execute(_USERS, {"dataset": dataset.id, "users": list(rows)}).all():
                rows[owner].append(row)
        yield from map(_stored_user, rows.values())


def created_revisions(db: Database, dataset: Dataset, user_ids: Sequence[str]) -> dict[str, int]:
    """Return when each of the users came into being, less those who do not exist or are ignored."""
    query = select(users.c.user_id, users.c.revision).where(users.c.dataset_id == dataset.id, ~users.c.ignored)
    with db.read() as connection:
        parts = (connection.execute(query.where(users.c.user_id.in_(part))) for part in in_slices(user_ids))
        return {row.user_id: row.revision for part in parts for row in part}


def changed_items(db: Database, dataset: Dataset, since: int) -> Generator[ItemRow, None, None]:
    """Yield the items, deleted ones too, that changed after a revision."""
    query = select(*(items.c[name] for name in ItemRow._fields[:-1]), is_described)
    query = query.where(items.c.dataset_id == dataset.id)
    query = query.where(items.c.revision > since) if since else query.order_by(items.c.item_id)
    with db.read(slow=True) as connection:
        rows = connection.execute(query.execution_options(yield_per=1_000))
        yield from map(ItemRow._make, rows)


def withdrawn_items(db: Database, dataset: Dataset, since: int) -> dict[str, bool]:
    """Return the items that changed after a revision and may not be listed, each with whether it is deleted."""
    own = items.c
    query = select(own.item_id, own.deleted).where(own.dataset_id == dataset.id, own.revision > since)
    with db.read() as connection:
        return dict(connection.execute(query.where(IS_WITHDRAWN)).all())


def item_neighbours(db: Database, dataset: Dataset, item_ids: Sequence[str]) -> dict[str, list[tuple[str, float]]]:
    """Return the (neighbour, weight) of each item that has edges, in the order of the neighbours' ids."""
    edges = item_edges.c
    found: dict[str, list[tuple[str, float]]] = {}
    with db.read() as connection:
        for part in in_slices(item_ids):
            halves = (
                select(near, far, edges.weight).where(edges.dataset_id == dataset.id, near.in_(part))
                for near, far in ((edges.source, edges.target), (edges.target, edges.source))
            )
            for item_id, neighbour, weight in connection.execute(union_all(*halves)):
                found.setdefault(item_id, []).append((neighbour, weight or 1.0))
    return {item_id: sorted(neighbours) for item_id, neighbours in found.items()}
