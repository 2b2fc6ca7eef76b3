"""What earlier deliveries have said, as one delivery reads and changes it."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, Self

import orjson
from sqlalchemy import ColumnElement, Connection, select

from ingest.imports import Record
from store.sql.datasets import Dataset
from store.sql.source_states import State, erasure_key, read_states, write_states
from store.sql.tables import items
from store.writing.events import Event

FOR_GOOD = 2.0**53
"""The time of a deletion that nothing undoes."""


class Latest(NamedTuple):
    """The latest word on an order or a product. It is the same in whatever order the words come."""

    version: Sequence[Any] = ()
    """The time of the sender's last change, in epoch seconds, and then what breaks a tie."""
    body: Record | None = None
    deleted_at: float | None = None

    @property
    def changed_at(self) -> float:
        return self.version[0] if self.version else 0

    @property
    def is_deleted(self) -> bool:
        return self.deleted_at is not None and self.deleted_at >= self.changed_at

    def told(self, body: Record, rank: Sequence[float], *, restores: bool = False) -> Self:
        """Take in a body, unless one of a higher rank is known."""
        version = [*rank, hashlib.sha256(orjson.dumps(body)).hexdigest()[:16]]
        latest = self._replace(version=version, body=body) if version >= list(self.version) else self
        return latest._replace(deleted_at=None) if restores else latest


class StoredItem(NamedTuple):
    """An item of the dataset."""

    item_id: str
    title: str | None
    parent_id: str | None
    features: dict[str, Any]


class Memory:
    """The states that a delivery has read, and those that it puts in their place.

    A delivery is read with no lock held. It is then stored only if these states are still as it found them.
    """

    def __init__(self, connection: Connection, dataset: Dataset) -> None:
        self.connection = connection
        self.dataset = dataset
        self._found: dict[str, State | None] = {}
        self._changed: dict[str, State] = {}

    @property
    def has_changed(self) -> bool:
        """Whether the delivery has said anything new so far."""
        return bool(self._changed)

    def load(self, keys: Iterable[str]) -> None:
        """Read many states at once, ahead of their use."""
        if missing := set(keys) - self._found.keys():
            self._found |= dict.fromkeys(missing) | read_states(self.connection, self.dataset.id, missing)

    def state(self, key: str) -> State | None:
        self.load([key])
        return self._changed.get(key) or self._found[key]

    def get(self, key: str, default: Any) -> Any:
        return state.data if (state := self.state(key)) else default

    def put(self, key: str, data: Any, user_id: str | None = None, basket_id: str | None = None) -> None:
        # As it will be read back, with lists for tuples.
        state = State(orjson.loads(orjson.dumps(data, default=list)), user_id, basket_id)
        if state != self.state(key):
            self._changed[key] = state

    def was_erased(self, user_id: str, since: float) -> bool:
        """Whether a user has been erased since a time, in epoch seconds."""
        erasure = self.state(erasure_key(self.dataset, user_id))
        return erasure is not None and erasure.data >= since

    def unerased(self, events: Collection[Event]) -> list[Event]:
        """Leave out what users did before they were erased."""
        self.load(erasure_key(self.dataset, event.user_id) for event in events)
        return [event for event in events if not self.was_erased(event.user_id, event.time / 10**6)]

    def stored_items(self, *conditions: ColumnElement[bool], limit: int | None = None) -> list[StoredItem]:
        query = select(*items.c[StoredItem._fields]).where(items.c.dataset_id == self.dataset.id, *conditions)
        rows = self.connection.execute(query.order_by(items.c.item_id).limit(limit))
        return [StoredItem(row.item_id, row.title, row.parent_id, orjson.loads(row.features)) for row in rows]

    def is_current(self, connection: Connection, keys: Collection[str] = ()) -> bool:
        """Whether a later transaction finds these states, or else all that were read, as they were."""
        states = read_states(connection, self.dataset.id, keys or self._found)
        return all(states.get(key) == self._found[key] for key in keys or self._found)

    def save(self, connection: Connection) -> None:
        write_states(connection, self.dataset.id, self._changed)
