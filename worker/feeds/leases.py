"""Claiming feeds. A claim lasts while its lease is renewed, and every write under it checks that it still holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

import structlog
from sqlalchemy import ColumnElement, Connection, and_, or_, update

from ingest.feeds.definitions import FeedState
from ingest.feeds.storage import StoredFeed, is_feed, lock_feed, select_feeds
from store.domain.errors import UnavailableError
from store.sql.database import Database, now
from store.sql.tables import feeds
from store.training.leases import LostClaimError

FIRST_RETRY_SECONDS = 300
_MOST_DOUBLINGS = 10

log = structlog.get_logger()


class FeedClaim:
    """A worker's lease on one run of a feed."""

    def __init__(self, db: Database, feed: StoredFeed, lease_seconds: float) -> None:
        self.feed = feed
        self.is_lost = False
        """Whether the feed was changed or deleted, or has gone to another worker."""
        self._db = db
        self._lease_seconds = lease_seconds

    def renew(self, connection: Connection) -> None:
        """Raise LostClaimError unless the claim holds. It then does until the transaction ends."""
        self._set(connection, lease_until=now(connection) + self._lease_seconds)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Renew the lease on a thread while the block runs."""
        ended = Event()
        thread = Thread(target=self._beat, args=(ended,), name="feed-lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def release(self) -> None:
        """Leave the run to another worker. This does not count as a lapse."""
        with self._db.write() as connection:
            self._set(connection, lease_until=None, due_at=now(connection))

    def finish(self, state: FeedState) -> None:
        """Record how the run went, and when the next is. One that was asked for meanwhile stays due."""
        with self._db.write() as connection:
            if not (feed := lock_feed(connection, self._is_held())):
                raise LostClaimError
            is_asked_for = feed.due_at is not None
            state = state.model_copy(update={"lapses": 0, "is_forced": is_asked_for and feed.state.is_forced})
            due_at = feed.due_at if is_asked_for else _next_run(feed, state)
            self._set(connection, status=state.model_dump_json(), due_at=due_at, lease_until=None)

    def _is_held(self) -> ColumnElement[bool]:
        feed = self.feed
        return is_feed(feed.dataset_id, feed.name) & (feeds.c.attempt == feed.attempt)

    def _set(self, connection: Connection, **values: object) -> None:
        if not connection.execute(update(feeds).where(self._is_held()).values(values)).rowcount:
            self.is_lost = True
            raise LostClaimError

    def _beat(self, ended: Event) -> None:
        while not ended.wait(min(2, self._lease_seconds / 4)):
            try:
                with self._db.write() as connection:
                    self.renew(connection)
            except LostClaimError:
                return
            except UnavailableError as error:
                log.warning("lease_not_renewed", feed=self.feed.name, cause=str(error))


def claim_next_feed(db: Database, lease_seconds: float) -> FeedClaim | None:
    """Take the feed that has been due for longest, or one whose worker was lost."""
    # An idle worker only reads, and so never holds up a writer.
    with db.read() as connection:
        due = connection.execute(
            select_feeds(connection, _is_due(connection)).order_by(feeds.c.due_at).limit(1)
        ).first()
    if due is None:
        return None
    with db.write() as connection:
        this = is_feed(due.dataset_id, due.name)
        if not (feed := lock_feed(connection, this & _is_due(connection))):
            return None
        feed.state.lapses += feed.lease_until is not None
        # `force` is for one run, whatever becomes of it.
        status = feed.state.model_copy(update={"is_forced": False}).model_dump_json()
        claimed = {"attempt": feed.attempt + 1, "lease_until": now(connection) + lease_seconds}
        connection.execute(update(feeds).where(this).values(due_at=None, status=status, **claimed))
    return FeedClaim(db, feed._replace(attempt=feed.attempt + 1), lease_seconds)


def _is_due(connection: Connection) -> ColumnElement[bool]:
    is_waiting = and_(feeds.c.lease_until.is_(None), feeds.c.due_at <= now(connection))
    return or_(is_waiting, feeds.c.lease_until < now(connection))


def _next_run(feed: StoredFeed, state: FeedState) -> float | None:
    """By the schedule. Sooner after a failure, or if a sale begins or ends."""
    timetable = feed.definition.timetable
    if not timetable.enabled:
        return None
    retry = feed.now + FIRST_RETRY_SECONDS * 2 ** min(state.failures - 1, _MOST_DOUBLINGS)
    moments = (timetable.next_run(feed.now), retry if state.failures else state.version.stale_at)
    return min(filter(None, moments), default=None)
