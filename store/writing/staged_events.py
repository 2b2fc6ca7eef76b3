"""An import's events on their way into the writer, from the temporary table where they are staged.

Most rows are right as they stand, and are upserted by their keys. The database finds the pairs of user and item for
which that would be wrong, and only those are read into memory.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    Table,
    case,
    column,
    delete,
    func,
    literal_column,
    select,
    text,
    tuple_,
    union,
)

from store.domain.event_types import type_key
from store.domain.records import NO_TIMESTAMP
from store.journal.recording import Journal
from store.sql.database import is_sqlite
from store.sql.datasets import Dataset
from store.sql.event_changes import MAX_LOGGED_EVENTS, has_unlogged_changes
from store.sql.json_rows import as_parameter, json_rows
from store.sql.locks import lock_all_users
from store.sql.stored_types import spelt_variously
from store.sql.tables import temporary_table
from store.writing.deliveries import Delivery, Origin
from store.writing.earlier_imports import keep_delivered_times, remove_earlier, remove_untimed
from store.writing.events import EVENTS_AT_ONCE, Event, in_whole_pairs
from store.writing.interactions import OvertakenError, write_events
from store.writing.links import Links
from store.writing.retries import EVENT_COLUMNS, Ledger, events_of_pairs
from store.writing.staging import Staged, forward_merged_ids, keep_changed, latest_links

_COMPARED = "user_id", "item_id", "type", "timestamp", "event_id", "basket_id", "arrived_at"
_LOGGED_SINCE = "(SELECT * FROM event_changes WHERE dataset_id = :dataset AND revision > :since) AS logged"


def write_staged_events(
    connection: Connection, dataset: Dataset, staged: Staged, prepared: Links, journal: Journal | None
) -> int:
    """Store the events, and return how many stored ones they replace under other keys.

    A request may bring one of them too. A small import locks all users against that. A large one would hold requests
    up too long, so it goes on beside them, and begins again under that lock only if one did.
    """
    if staged.has_ids and staged.count > MAX_LOGGED_EVENTS and not is_sqlite(connection):
        with suppress(OvertakenError), connection.begin_nested():
            source = StagedEvents(staged, prepared, journal, runs_beside_requests=True)
            write_events(connection, dataset, source, journal)
            return source.removed
    source = StagedEvents(staged, prepared, journal, runs_beside_requests=False)
    write_events(connection, dataset, source, journal)
    return source.removed


class StagedEvents:
    """The writer's source for a file. `prepared` holds its rows for as long as none of them changes."""

    def __init__(self, staged: Staged, prepared: Links, journal: Journal | None, *, runs_beside_requests: bool) -> None:
        self.types = staged.types
        self.removed = 0
        self._staged = staged
        self._prepared: Links | None = prepared
        self._journal = journal
        self._runs_beside_requests = runs_beside_requests

    def claim(self, connection: Connection, dataset: Dataset) -> None:
        staged = self._staged
        if staged.has_ids and not self._runs_beside_requests:
            lock_all_users(connection, dataset.name)
        if forward_merged_ids(connection, dataset, staged) + keep_delivered_times(connection, dataset, staged):
            self._prepared = None
        self.removed = remove_earlier(connection, dataset, staged, self._journal)
        self.removed += remove_untimed(connection, dataset, staged, self._journal)

    def take_doubtful(self, connection: Connection, dataset: Dataset) -> Iterator[Sequence[Delivery]]:
        rows = self._staged.rows
        spellings = spelt_variously(dataset, self.types)
        # An order may have been stored without its time.
        may_date_orders = self._staged.has_baskets and dataset.event_types
        if not (self._staged.has_ids or may_date_orders) and set(self.types).isdisjoint(spellings):
            return
        pairs = _doubtful_pairs(connection, dataset, rows, spellings)
        if not connection.execute(select(pairs).limit(1)).first():
            return
        self._prepared = None
        is_doubtful = tuple_(rows.c.user_id, rows.c.item_id).in_(select(pairs))
        placed = select(*rows.c[Event._fields], literal_column("rowid", BigInteger).label("place"))
        doubtful = temporary_table(connection, f"{rows.name}_doubtful", placed.where(is_doubtful))
        connection.execute(delete(rows).where(is_doubtful))
        in_order = select(*doubtful.c[Event._fields]).order_by("user_id", "item_id", doubtful.c.place)
        events = map(Event._make, connection.execute(in_order.execution_options(yield_per=EVENTS_AT_ONCE)))
        for part in in_whole_pairs(events):
            yield [Delivery(Origin.FILE, part)]

    def put_back(self, connection: Connection, settled: Sequence[Event]) -> None:
        given = json_rows(connection, self._staged.rows, Event._fields)
        inserting = self._staged.rows.insert().from_select(Event._fields, select(given))
        connection.execute(inserting, as_parameter(list(map(tuple, settled))))

    def links(self, connection: Connection) -> Sequence[Links]:
        links = self._prepared or latest_links(connection, self._staged, "revised")
        keep_changed(connection, self._journal, self._staged, links)
        return [links._replace(removed=self.removed)]

    def was_overtaken(self, connection: Connection, before: Dataset) -> bool:
        """Look for one event under two keys, among the pairs that others have written meanwhile."""
        if not self._runs_beside_requests:
            return False
        if has_unlogged_changes(connection, before):
            return True
        named = "t.event_id IS NOT NULL OR t.basket_id IS NOT NULL"
        query = text(f"SELECT {EVENT_COLUMNS} FROM {events_of_pairs(connection, _LOGGED_SINCE)} WHERE {named}")
        ledger = Ledger()
        for event in map(Event._make, connection.execute(query, {"dataset": before.id, "since": before.revision})):
            if ledger.original_of(event):
                return True
            ledger.put(event)
        return False


def _doubtful_pairs(connection: Connection, dataset: Dataset, staged: Table, spellings: Sequence[str]) -> Table:
    """Find the pairs with one event under two keys, or two events under one, among the staged and the stored."""
    names = ", ".join(f't."{name}"' for name in _COMPARED)
    stored = events_of_pairs(connection, staged.name)
    both = text(f"SELECT {names} FROM {staged.name} t UNION ALL SELECT {names} FROM {stored}")
    typed = both.bindparams(dataset=dataset.id).columns(*(column(name, staged.c[name].type) for name in _COMPARED))
    events = temporary_table(connection, f"{staged.name}_compared", select(typed.subquery())).c

    def differ(name: str) -> ColumnElement[bool]:
        return func.min(events[name]) != func.max(events[name])

    def pairs_by(*shared: ColumnElement[Any]) -> Select[Any]:
        return select(events.user_id, events.item_id).group_by(events.user_id, events.item_id, *shared)

    keys = {name: type_key(name) for name in spellings}
    kind = case(keys, value=events.type, else_=events.type) if keys else events.type
    two_keys = differ("timestamp") | differ("type")
    has_no_time = func.min(events.timestamp) == NO_TIMESTAMP
    has_no_own_time = has_no_time | func.max(events.arrived_at).is_not(None)
    found = union(
        pairs_by(events.event_id).where(events.event_id.is_not(None)).having(two_keys),
        pairs_by(events.basket_id).where(events.basket_id.is_not(None)).having(has_no_own_time & two_keys),
        pairs_by(kind, events.timestamp).having(two_keys | differ("event_id") | (has_no_time & differ("basket_id"))),
    )
    return temporary_table(connection, f"{staged.name}_doubtful_pairs", select(found.subquery()))
