"""Reading a whole dataset as arrays, less `own_only` events, and ignored users with their events and friendships."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Collection, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, exists, func, select, text

from solver.numerics.arrays import Indices, Sparse, Vector
from store.domain.feedback import Feedback, fold, rules_of
from store.reading.joined import TextIndex
from store.reading.ranges import RangeReader, ScannedEvents
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import datasets, id_name, interactions, is_anonymous, items, users

EVENTS_PER_RANGE = 100_000
FIRST_RANGE_USERS = 250
MOST_READERS = 4
NO_FEATURES = "{}"
"""All who have no features share this one object."""
_ROWS_PER_FETCH = 5_000
_EVENTS_SAMPLED = 300_000
_QUANTILES = 256


@dataclass(frozen=True)
class Entities:
    """All users or all items, in the order of their ids. A place in these lists is a row of the matrices."""

    ids: list[str]
    features: list[str]


class FeedbackBatch(NamedTuple):
    """The events of a range of users, and what they amount to."""

    scanned: ScannedEvents
    feedback: Feedback


def count_entities(connection: Connection, dataset: Dataset, table: Table) -> int:
    return connection.scalar(select(func.count()).where(_is_present(dataset, table))) or 0


def scan_entities(connection: Connection, dataset: Dataset, table: Table) -> Entities:
    key = table.c[id_name(table)]
    query = select(key, table.c.features).where(_is_present(dataset, table)).order_by(key)
    ids: list[str] = []
    features: list[str] = []
    for part in connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH)).partitions():
        ids += [row[0] for row in part]
        features += [NO_FEATURES if row[1] == NO_FEATURES else row[1] for row in part]
    return Entities(ids, features)


def scan_item_column(connection: Connection, dataset: Dataset, column: ColumnElement[str]) -> list[str | None]:
    """Return the titles, or the parents, of all items, in the order of their ids."""
    query = select(column).where(_is_present(dataset, items)).order_by(items.c.item_id)
    return list(connection.scalars(query.execution_options(yield_per=_ROWS_PER_FETCH)))


def scan_graph(connection: Connection, dataset: Dataset, table: Table, ids: Sequence[str]) -> Sparse:
    """Return the symmetric matrix of an edge table."""
    query = select(table.c.source, table.c.target, table.c.weight).where(table.c.dataset_id == dataset.id)
    index = None
    edges = []
    for part in connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH)).partitions():
        index = index or TextIndex(ids)
        sources, targets, weights = zip(*part, strict=True)
        values = np.array([1.0 if weight is None else weight for weight in weights], np.float32)
        edges.append((index.places_of(sources), index.places_of(targets), values))
    if not edges:
        return Sparse((len(ids), len(ids)), dtype=np.float32)
    rows, columns, values = map(np.concatenate, zip(*edges, strict=True))
    whole = (rows >= 0) & (columns >= 0)
    graph = Sparse((values[whole], (rows[whole], columns[whole])), shape=(len(ids), len(ids)))
    graph = Sparse(graph + graph.T)
    graph.sort_indices()
    return graph


def fold_range(dataset: Dataset, scanned: ScannedEvents) -> FeedbackBatch:
    return FeedbackBatch(scanned, fold(scanned.events, rules_of(dataset.meanings, scanned.type_names)))


def scan_feedback(
    connection: Connection,
    dataset: Dataset,
    user_ids: Sequence[str],
    item_ids: Sequence[str],
    *,
    also: Collection[str] = (),
    other_readers: Sequence[Connection] = (),
    folding: Callable[[Dataset, ScannedEvents], FeedbackBatch] = fold_range,
) -> Generator[FeedbackBatch, None, None]:
    """Yield the feedback of one range of users after another. A pair is user row × number of items + item row.

    `also` is as for `RangeReader`. The `other_readers` read ranges too. Close the iterator before the connections.
    `folding` runs on their threads.
    """
    reader = RangeReader(dataset, user_ids, item_ids, also)
    idle: SimpleQueue[Connection] = SimpleQueue()
    for each in connection, *other_readers:
        idle.put(each)

    def read(rows: range) -> tuple[FeedbackBatch, int]:
        """Return the feedback, and how many users a later range should have."""
        own = idle.get()
        try:
            scanned = reader.read(own, rows)
        finally:
            idle.put(own)
        fitting = len(rows) * EVENTS_PER_RANGE // max(len(scanned.events.pairs), 1)
        batch = folding(dataset, scanned)
        return batch, max(1, min(4 * len(rows), fitting, EVENTS_PER_RANGE))

    pending: deque[Future[tuple[FeedbackBatch, int]]] = deque()
    unread = range(len(user_ids))
    size = FIRST_RANGE_USERS
    with ThreadPoolExecutor(1 + len(other_readers), thread_name_prefix="scan") as pool:
        while unread or pending:
            while unread and len(pending) < 2 * (1 + len(other_readers)):
                pending.append(pool.submit(read, unread[:size]))
                unread = unread[size:]
            batch, size = pending.popleft().result()
            if len(batch.feedback.pairs):
                yield batch


def open_readers(db: Database, first: Connection, dataset: Dataset, readers: int, stack: ExitStack) -> list[Connection]:
    """Return further connections that see the dataset just as the `first` one's transaction does, `readers` in all.

    SQLite cannot share a transaction's view, so there are fewer if the dataset has been written to since it began.
    """
    other_readers = []
    for _ in range(min(readers, MOST_READERS) - 1):
        reader = stack.enter_context(db.read(slow=True))
        if not db.is_sqlite:
            join_moment(reader, export_moment(first))
        elif reader.scalar(select(datasets.c.revision).where(datasets.c.id == dataset.id)) != dataset.revision:
            break
        other_readers.append(reader)
    return other_readers


def estimate_events_before(connection: Connection, dataset: Dataset, user_ids: Sequence[str]) -> tuple[Indices, Vector]:
    """Return rising rows, from zero to the number of users, and about how many events come before each.

    PostgreSQL works it out from a sample of the table's pages, and sends only the quantiles.
    """
    share = min(1, _EVENTS_SAMPLED / max(dataset.events_written, 1))
    query = text(
        "SELECT count(*), percentile_disc(CAST(:quantiles AS float8[])) WITHIN GROUP (ORDER BY user_id)"
        " FROM interactions TABLESAMPLE SYSTEM (:percent) REPEATABLE (0)"
        " WHERE dataset_id = :dataset AND own_only IS NOT TRUE"
    )
    quantiles = np.linspace(0, 1, _QUANTILES + 1)
    given = {"quantiles": quantiles[1:-1].tolist(), "percent": 100 * share, "dataset": dataset.id}
    sampled, found = connection.execute(query, given).one()
    rows = np.array([0, *(bisect_left(user_ids, name) for name in found or ()), len(user_ids)])
    return rows, np.linspace(0, sampled / share, len(rows))


def export_moment(connection: Connection) -> str:
    """Name the PostgreSQL snapshot of a transaction. Others can join it for as long as that transaction lasts."""
    return connection.exec_driver_sql("SELECT pg_export_snapshot()").scalar_one()


def join_moment(connection: Connection, moment: str) -> None:
    """Make a transaction that has read nothing yet see what the one that exported `moment` sees."""
    connection.exec_driver_sql(f"SET TRANSACTION SNAPSHOT '{moment}'")


def _is_present(dataset: Dataset, table: Table) -> ColumnElement[bool]:
    if table is items:
        return (items.c.dataset_id == dataset.id) & ~items.c.deleted
    own = interactions.c
    has_voice = exists().where(own.dataset_id == dataset.id, own.user_id == users.c.user_id, own.own_only.is_not(True))
    # Invented visitors would otherwise swell the number of users, of which popularity is a share.
    is_somebody = ~is_anonymous(users.c.user_id) | (users.c.features != NO_FEATURES) | has_voice
    return (users.c.dataset_id == dataset.id) & ~users.c.ignored & is_somebody
