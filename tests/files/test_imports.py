"""Imports and exports against real databases."""

import io
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import orjson
import pyarrow as pa
import pytest
from sqlalchemy import inspect, select

from ingest.exports import export_file
from ingest.imports import import_file
from ingest.options import ExportFormat, ReadOptions
from store.domain.batches import SCHEMAS
from store.domain.errors import InvalidError, NotFoundError
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User
from store.sql.datasets import count_records, get_dataset
from store.sql.tables import interactions, items
from store.writing.bulk import Load, write_batches, write_loads
from store.writing.deletes import delete_dataset, merge_users
from store.writing.writes import write_records

IDS = ["007", "7", "NULL", "=1+1", " a ", "14850.0", "商品", 'a,"b"\n', "\\."]
RECORDS = {
    Kind.INTERACTIONS: [
        Interaction(user_id=user, item_id="-1", **fields)
        for user in IDS
        for fields in (
            {},
            {"type": "@buy", "weight": -0.1, "basket_id": user, "revenue": 19.99},
            {"rating": 1e-7, "timestamp": "1969-07-20T20:17:40.5Z"},
        )
    ],
    Kind.USERS: [User(user_id=user, features={"a|b": "1|2", "n": 1.0, "tags": [user], "v": [0.5]}) for user in IDS],
    Kind.ITEMS: [Item(item_id="bare"), *(Item(item_id=item, title=item, hidden=True) for item in IDS)],
    Kind.USER_EDGES: [Edge(source=user, target="+x") for user in IDS],
    Kind.ITEM_EDGES: [Edge(source=item, target="+x", weight=0.3) for item in IDS],
}


def load(db, name, files, content, dry_run=False, **options):
    return import_file(db, name, files.write(content), ReadOptions(**options), dry_run=dry_run)


def dump(db, name, kind, file_format=ExportFormat.JSONL):
    return b"".join(export_file(db, get_dataset(db, name), kind, file_format))


def stored(db, name, kind):
    return [orjson.loads(line) for line in io.BytesIO(dump(db, name, kind))]


@pytest.mark.parametrize("file_format", ExportFormat)
def test_an_export_imports_back_to_the_same_data(db, files, monkeypatch, file_format):
    monkeypatch.setattr("ingest.exports.ROWS_PER_PAGE", 4)
    monkeypatch.setattr("ingest.exports.ENTITIES_PER_PAGE", 3)
    for kind, records in RECORDS.items():
        write_records(db, f"from-{kind}", kind, records)
        report = load(db, f"to-{kind}", files, dump(db, f"from-{kind}", kind, file_format), kind=kind)
        assert report.imported == len(records)
        assert dump(db, f"to-{kind}", kind) == dump(db, f"from-{kind}", kind)


def test_one_bad_row_at_the_end_leaves_nothing_behind(db, files, small_blocks):
    content = "user_id,item_id\n" + "".join(f"u{row},i\n" for row in range(500)) + ",i\n"
    for dry_run in (True, False):
        with pytest.raises(InvalidError, match="line 502"):
            load(db, "shop", files, content, dry_run)
    assert load(db, "shop", files, content, dry_run=True, skip_bad_rows=True).imported == 500
    with pytest.raises(NotFoundError):
        get_dataset(db, "shop")
    report = load(db, "shop", files, content, skip_bad_rows=True)
    assert (report.rows, report.imported, report.skipped, report.errors[0].line) == (501, 500, 1, 502)
    assert len(stored(db, "shop", Kind.INTERACTIONS)) == len(stored(db, "shop", Kind.USERS)) == 500


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("user_id,item_id,rating\nu,i,1\nu,i,2\n", {"rating": 2}),
        ("user_id,friend_id,weight\na,b,1\nb,a,2\n", {"weight": 2}),
        ("item_id,title,size\ni,Old,1\ni,New,\n", {"title": "New", "features": {"size": 1}}),
    ],
)
def test_a_later_row_replaces_its_like_and_a_second_import_changes_nothing(db, files, content, last):
    kind = load(db, "shop", files, content).kind
    [record], before = stored(db, "shop", kind), get_dataset(db, "shop")
    assert record.items() >= last.items()
    load(db, "shop", files, content)
    assert get_dataset(db, "shop") == before


def test_items_from_a_file_merge_as_items_from_requests_do(db):
    draw = random.Random(0)

    def record():
        features = {name: draw.choice([None, 1, "x"]) for name in draw.sample("abc", draw.randrange(3))}
        fields = {"title": draw.choice([None, "", "A", "B"]), "hidden": draw.choice([None, True, False])}
        return {"item_id": str(draw.randrange(40)), "features": features} | {
            name: value for name, value in fields.items() if value is not None
        }

    def changed_since(name, revision):
        with db.read() as connection:
            query = select(items.c.item_id).where(items.c.dataset_id == get_dataset(db, name).id)
            return set(connection.scalars(query.where(items.c.revision > revision)))

    seen = {"posted": 0, "imported": 0}
    for _ in range(12):
        records = [record() for _ in range(25)]
        write_records(db, "posted", Kind.ITEMS, [Item(**fields) for fields in records])
        rows = [fields | {"features": orjson.dumps(fields["features"])} for fields in records]
        write_batches(db, "imported", Kind.ITEMS, [pa.RecordBatch.from_pylist(rows, SCHEMAS[Kind.ITEMS])])
        assert dump(db, "imported", Kind.ITEMS) == dump(db, "posted", Kind.ITEMS)
        assert changed_since("imported", seen["imported"]) == changed_since("posted", seen["posted"])
        seen = {name: get_dataset(db, name).items_revision for name in seen}
        assert not changed_since("imported", seen["imported"])


def test_other_writers_go_on_while_a_file_is_read(db, files):
    table = files.open("user_id,item_id\n" + "".join(f"u{row},i\n" for row in range(25_000)))

    def batches():
        yield from table.batches()
        with ThreadPoolExecutor(1) as pool:
            write = pool.submit(write_records, db, "shop", Kind.INTERACTIONS, [Interaction(user_id="x", item_id="i")])
            assert write.result(timeout=20) == 1

    write_batches(db, "shop", Kind.INTERACTIONS, batches())
    assert count_records(db, get_dataset(db, "shop"))["interactions"] == 25_001
    indexes = {index["name"] for index in inspect(db.engine).get_indexes("interactions")}
    assert indexes == {index.name for index in interactions.indexes}


def test_a_failure_in_the_merge_leaves_the_data_and_the_index(db, files, monkeypatch):
    load(db, "shop", files, "user_id,item_id\nu,i\n")
    monkeypatch.setattr("store.writing.staging.MANY_ROWS", 0)
    monkeypatch.setattr("store.writing.interactions.register", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        load(db, "shop", files, "user_id,item_id\na,b\nc,d\n")
    assert len(stored(db, "shop", Kind.INTERACTIONS)) == 1
    assert inspect(db.engine).get_indexes("interactions")


def test_basket_and_revenue_are_no_part_of_a_timed_identity_and_are_exported_only_where_there_are_some(db):
    event = {"user_id": "u", "item_id": "i", "timestamp": "2024-03-01"}
    write_records(db, "shop", Kind.INTERACTIONS, [Interaction(**event)])
    header = b"user_id,item_id,type,weight,rating,timestamp"
    assert dump(db, "shop", Kind.INTERACTIONS, ExportFormat.CSV) == header + b'\n"u","i",,,,"2024-03-01T00:00:00Z"\n'
    write_records(db, "shop", Kind.INTERACTIONS, [Interaction(**event, basket_id=7, revenue=2.5)])
    merge_users(db, get_dataset(db, "shop"), "u", "v")
    exported = dump(db, "shop", Kind.INTERACTIONS, ExportFormat.CSV)
    assert exported == header + b',basket_id,revenue\n"v","i",,,,"2024-03-01T00:00:00Z","7",2.5\n'


def test_several_kinds_are_stored_together_or_not_at_all(db, files, monkeypatch):
    def loads():
        items = files.open("item_id,title,price,size\ntea,New,2,S\njam,Jam,3,\n").batches()
        return [Load(Kind.INTERACTIONS, files.open("user,item\nu,tea").batches()), Load(Kind.ITEMS, items, True)]

    write_records(db, "shop", Kind.ITEMS, [Item(item_id="tea", title="Tea", features={"price": 1})])
    with monkeypatch.context() as patch:
        patch.setattr("store.writing.bulk.merge_entities", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            write_loads(db, "shop", loads())
    assert (stored(db, "shop", Kind.INTERACTIONS), len(stored(db, "shop", Kind.ITEMS))) == ([], 1)
    assert write_loads(db, "shop", loads()) == [1, 2]
    items = [(item["title"], item["features"]) for item in stored(db, "shop", Kind.ITEMS)]
    assert items == [("Jam", {"price": 3}), ("Tea", {"price": 1, "size": "S"})]


def test_an_export_fails_rather_than_end_early_if_its_dataset_is_deleted(db, monkeypatch):
    monkeypatch.setattr("ingest.exports.ENTITIES_PER_PAGE", 3)
    write_records(db, "shop", Kind.USERS, RECORDS[Kind.USERS])
    pieces = export_file(db, get_dataset(db, "shop"), Kind.USERS, ExportFormat.JSONL)
    next(pieces)
    delete_dataset(db, get_dataset(db, "shop"))
    with pytest.raises(NotFoundError):
        list(pieces)


def test_an_import_does_not_wait_for_the_solvers_libraries():
    program = "import sys, ingest.imports; print({'numba', 'scipy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
