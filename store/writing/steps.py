"""Deleting any number of rows in short transactions, so that other writes get their turn in between."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Table, any_, delete, func, literal_column, select, tuple_

from store.sql.database import Database, is_sqlite
from store.sql.tables import JOURNALS, impressions, interactions, item_edges, key_columns, key_for_lists, user_edges

ROWS_PER_STEP = 10_000
_RETURNED_WHOLE = {interactions, user_edges, item_edges, impressions, *JOURNALS.values()}


@dataclass
class Step:
    """One transaction of a deletion, with the number of rows that it may still delete."""

    connection: Connection
    dataset_id: int
    rows_left: int

    @property
    def is_last(self) -> bool:
        return self.rows_left > 0

    def take(self, table: Table, *conditions: ColumnElement[bool]) -> Sequence[Row[Any]]:
        """Delete as many of the dataset's matching rows as this step may, and return them."""
        matching = (table.c.dataset_id == self.dataset_id, *conditions)
        these: ColumnElement[bool]
        if is_sqlite(self.connection):
            key = key_for_lists(table)
            these = tuple_(*key).in_(select(*key).where(*matching).limit(self.rows_left))
        else:
            # By their place in the file, which spares a second search of the index.
            place: ColumnElement[Any] = literal_column("ctid")
            places = select(place).select_from(table).where(*matching).limit(self.rows_left).correlate(None)
            these = place == any_(func.array(places.scalar_subquery()))
        returned = table.c if table in _RETURNED_WHOLE else [table.c.dataset_id]
        rows = self.connection.execute(delete(table).where(these).returning(*returned)).all()
        self.rows_left -= len(rows)
        return rows

    def take_edges(self, table: Table, name: str) -> list[tuple[str, Row[Any]]]:
        """Delete edges at an id, and return each after its other end."""
        higher = [(edge.target, edge) for edge in self.take(table, table.c.source == name)]
        return higher + [(edge.source, edge) for edge in self.take(table, table.c.target == name)]


def stretches(db: Database, dataset_id: int, table: Table, rows: int) -> Iterator[list[ColumnElement[bool]]]:
    """Yield conditions that between them cover a dataset's links, each about so many in a range of first ids."""
    ids = table.c[key_columns(table)[0]]
    last: str | None = ""
    while last is not None:
        later = [table.c.dataset_id == dataset_id, ids > last]
        with db.read() as connection:
            last = connection.scalar(select(ids).where(*later).order_by(ids).offset(rows).limit(1))
        yield later if last is None else [*later, ids <= last]


def in_steps(db: Database, dataset_id: int, run: Callable[[Step], object], rows: int | None = None) -> None:
    """Call `run` in one transaction after another, until it deletes fewer than `rows` or `ROWS_PER_STEP`."""
    while True:
        with db.write() as connection:
            began = time.monotonic()
            step = Step(connection, dataset_id, rows or ROWS_PER_STEP)
            run(step)
        if step.is_last:
            return
        if db.is_sqlite:
            # SQLite's waiting writers are in no queue. They poll, and must find the lock free.
            time.sleep(time.monotonic() - began)
