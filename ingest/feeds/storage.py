"""Setting, reading and deleting a dataset's feeds, and asking for a run."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, Row, Select, delete, select, update

from ingest.feeds.addresses import without_password
from ingest.feeds.definitions import Feed, FeedDefinition, FeedState, Version
from store.domain import limits
from store.domain.errors import ConflictError, NotFoundError
from store.domain.preconditions import UNCONDITIONAL, Precondition, Tagged, tag_of
from store.domain.records import read_stored
from store.sql import audit
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, ensure_dataset
from store.sql.tables import datasets, feeds


class StoredFeed(NamedTuple):
    """A feed's row, as it was at `now`. Times are epoch seconds on the database's clock."""

    dataset_id: int
    dataset_name: str
    name: str
    definition: FeedDefinition
    state: FeedState
    due_at: float | None
    attempt: int
    lease_until: float | None
    now: float

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        stored = cls._make(row)
        definition = read_stored(FeedDefinition, row.definition)
        return stored._replace(definition=definition, state=FeedState.model_validate_json(row.status))


def select_feeds(connection: Connection, *conditions: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    """A query for the rows that `StoredFeed.of` takes."""
    own = (feeds.c[name] for name in ("name", "definition", "status", "due_at", "attempt", "lease_until"))
    query = select(feeds.c.dataset_id, datasets.c.name.label("dataset_name"), *own, now(connection))
    return query.join_from(feeds, datasets, datasets.c.id == feeds.c.dataset_id).where(*conditions)


def is_feed(dataset_id: int, name: str) -> ColumnElement[bool]:
    return (feeds.c.dataset_id == dataset_id) & (feeds.c.name == name)


def lock_feed(connection: Connection, condition: ColumnElement[bool]) -> StoredFeed | None:
    row = connection.execute(select_feeds(connection, condition).with_for_update(of=feeds)).first()
    return StoredFeed.of(row) if row else None


def all_feeds(db: Database) -> list[StoredFeed]:
    with db.read() as connection:
        return list(map(StoredFeed.of, connection.execute(select_feeds(connection))))


def list_feeds(db: Database, dataset: Dataset) -> list[Feed]:
    with db.read() as connection:
        return list(_shown_feeds(connection, dataset))


def get_feed(db: Database, dataset: Dataset, name: str) -> Tagged[Feed]:
    with db.read() as connection:
        return _tagged_feed(connection, dataset, name)


def put_feed(
    db: Database, dataset_name: str, name: str, definition: FeedDefinition, expected: Precondition = UNCONDITIONAL
) -> Tagged[Feed]:
    """Create or replace a feed. If it has changed and has a schedule, it is due at once."""
    with db.write() as connection:
        dataset = ensure_dataset(connection, dataset_name)
        _check_expected(connection, dataset, name, expected)
        store_feed(connection, dataset, name, definition)
        return _tagged_feed(connection, dataset, name)


def store_feed(connection: Connection, dataset: Dataset, name: str, definition: FeedDefinition) -> None:
    """As `put_feed`, for a dataset that was read under its lock."""
    before = lock_feed(connection, is_feed(dataset.id, name))
    if not before and len(list(_shown_feeds(connection, dataset))) >= limits.MAX_FEEDS:
        raise ConflictError(f"A dataset may have {limits.MAX_FEEDS} feeds. Delete one first.")
    if before and definition.url == without_password(before.definition.url):
        definition = definition.model_copy(update={"url": before.definition.url})
    if not before or definition != before.definition:
        # Another address, or other options, may give any file. The features of the last are still to be cleared.
        state = before.state if before else FeedState()
        state.version = Version(features=state.version.features)
        values = {
            "definition": definition.model_dump_json(by_alias=True, exclude_unset=True),
            "status": state.model_dump_json(),
            "due_at": now(connection) if definition.timetable.enabled else None,
            "lease_until": None,
        }
        # A worker may still hold a claim on a deleted feed of this name.
        first = secrets.randbelow(2**30)
        row = upsert(connection, feeds).values(dataset_id=dataset.id, name=name, attempt=first, **values)
        fenced = values | {"attempt": feeds.c.attempt + 1}
        connection.execute(row.on_conflict_do_update(index_elements=list(feeds.primary_key), set_=fenced))
        audit.record(connection, dataset.id, "feed.save", name)


def request_run(db: Database, dataset: Dataset, name: str, *, force: bool) -> Feed:
    """Make a feed due. One that is running runs again, since it may have fetched an older file."""
    with db.write() as connection:
        if not (feed := lock_feed(connection, is_feed(dataset.id, name))):
            raise _no_such_feed(name)
        feed.state.is_forced |= force
        due = {"due_at": now(connection), "status": feed.state.model_dump_json()}
        connection.execute(update(feeds).where(is_feed(dataset.id, name)).values(due))
        return _shown_feed(connection, dataset, name)


def delete_feed(db: Database, dataset: Dataset, name: str, expected: Precondition = UNCONDITIONAL) -> None:
    with db.write() as connection:
        dataset_by_id(connection, dataset.id, lock=True)
        _check_expected(connection, dataset, name, expected)
        remove_feed(connection, dataset, name)


def remove_feed(connection: Connection, dataset: Dataset, name: str) -> None:
    if not connection.execute(delete(feeds).where(is_feed(dataset.id, name))).rowcount:
        raise _no_such_feed(name)
    audit.record(connection, dataset.id, "feed.delete", name)


def read_definitions(connection: Connection, dataset: Dataset) -> dict[str, FeedDefinition]:
    query = select_feeds(connection, feeds.c.dataset_id == dataset.id).order_by(feeds.c.name)
    return {feed.name: feed.definition for feed in map(StoredFeed.of, connection.execute(query))}


def _check_expected(connection: Connection, dataset: Dataset, name: str, expected: Precondition) -> None:
    found = read_definitions(connection, dataset).get(name)
    expected.check("the feed", _tag(dataset, found) if found else None)


def _tagged_feed(connection: Connection, dataset: Dataset, name: str) -> Tagged[Feed]:
    return Tagged(_shown_feed(connection, dataset, name), _tag(dataset, read_definitions(connection, dataset)[name]))


def _tag(dataset: Dataset, definition: FeedDefinition) -> str:
    """No run changes it. The dataset's uid, which no reply shows, keeps a password from being guessed from it."""
    return tag_of([dataset.uid, definition.model_dump(mode="json")])


def _no_such_feed(name: str) -> NotFoundError:
    return NotFoundError(f"There is no feed {name!r}.")


def _shown_feed(connection: Connection, dataset: Dataset, name: str) -> Feed:
    for feed in _shown_feeds(connection, dataset):
        if feed.name == name:
            return feed
    raise _no_such_feed(name)


def _shown_feeds(connection: Connection, dataset: Dataset) -> Iterator[Feed]:
    query = select_feeds(connection, feeds.c.dataset_id == dataset.id).order_by(feeds.c.name)
    own = list(map(StoredFeed.of, connection.execute(query)))
    for feed in own:
        given = feed.definition.model_dump(mode="json", by_alias=True, exclude_unset=True)
        yield Feed(
            name=feed.name,
            url=without_password(feed.definition.url),
            schedule=given.get("schedule", feed.definition.schedule),
            options=given.get("options", {}),
            status=_status(feed),
            error=feed.state.error,
            last_run_at=_moment(feed.state.ran_at),
            last_success_at=_moment(feed.state.succeeded_at),
            next_run_at=_moment(feed.due_at),
            report=feed.state.report,
            warnings=[
                f"The feed {other.name} is the whole catalogue too, so each makes the other's items unavailable. "
                "Give them one file, or a dataset each."
                for other in own
                if other is not feed and other.definition.options.replace and feed.definition.options.replace
            ],
        )


def _status(feed: StoredFeed) -> str:
    if feed.lease_until is not None:
        return "running" if feed.lease_until >= feed.now else "queued"
    if feed.due_at is not None and feed.due_at <= feed.now:
        return "queued"
    return feed.state.outcome or "new"


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
