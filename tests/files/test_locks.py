"""An import of several files takes its locks in the order that every other writer does."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from sqlalchemy import event

from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction
from store.sql.datasets import count_records, get_dataset
from store.writing.bulk import Load, write_loads
from store.writing.writes import write_records
from tests.support.servers import wait_until

EDGE = {"source": "a", "target": "b"}


def load(kind, record):
    return Load(kind, [pa.RecordBatch.from_pylist([record], SCHEMAS[kind])])


@pytest.mark.parametrize("db", ["postgresql"], indirect=True)
@pytest.mark.parametrize("kind", [Kind.USER_EDGES, Kind.ITEM_EDGES])
def test_import_of_events_and_edges_does_not_deadlock_with_a_write_of_the_same_edge(db, kind, request):
    write_records(db, "shop", Kind.INTERACTIONS, [Interaction(user_id="a", item_id="b")])
    rivals = []

    def write_the_edge_first(_connection, _cursor, statement, *_):
        if statement.startswith(f"INSERT INTO {kind.table_name}") and "staged" in statement:
            rivals.append(pool.submit(write_records, db, "shop", kind, [Edge(**EDGE)]))
            wait_until(lambda: rivals[0].done() or db.lookup("SELECT 1 FROM pg_locks WHERE NOT granted", {}))

    event.listen(db.engine, "before_cursor_execute", write_the_edge_first)
    request.addfinalizer(lambda: event.remove(db.engine, "before_cursor_execute", write_the_edge_first))
    with ThreadPoolExecutor(1) as pool:
        write_loads(db, "shop", [load(Kind.INTERACTIONS, {"user_id": "u", "item_id": "i"}), load(kind, EDGE)])
    assert [rival.result() for rival in rivals] == [1]
    counts = count_records(db, get_dataset(db, "shop"))
    assert (counts["interactions"], counts[kind.table_name]) == (2, 1)


def test_write_in_slices_keeps_the_last_of_each_key_and_creates_every_user(db, monkeypatch):
    monkeypatch.setattr("store.writing.events.EVENTS_AT_ONCE", 2)
    monkeypatch.setattr("store.writing.deliveries.EVENTS_AT_ONCE", 2)
    users = ["a", "a b", 'a"', "é", "a\x01"]
    events = [Interaction(user_id=user, item_id="i", weight=weight) for weight in range(20, 0, -1) for user in users]
    assert write_records(db, "shop", Kind.INTERACTIONS, events) == 100
    assert sorted(db.lookup("SELECT user_id, weight FROM interactions", {})) == [(user, 1) for user in sorted(users)]
    dataset = get_dataset(db, "shop")
    assert (dataset.events_written, count_records(db, dataset)["users"]) == (5, 5)
