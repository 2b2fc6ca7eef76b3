"""Undoing an import leaves what the other writes would have left without it, against real databases."""

import random
from tempfile import TemporaryFile

import orjson
import pytest
from sqlalchemy import func, select, update

from ingest.imports import import_file, import_tables
from ingest.options import ReadOptions
from store.domain.errors import ConflictError
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User, WhichInteractions
from store.journal import joins, recording, records
from store.journal.records import get_import, list_imports
from store.sql.datasets import get_dataset
from store.sql.tables import JOURNALS, imports, items, table_of
from store.writing import deletes, undoing
from store.writing.undoing import undo_import
from store.writing.writes import write_records

ORDERS = "order_id,user,sku,qty,time,Time Zone\n1,ann,a,1,2025-03-01 10:00,Tokyo\n2,ann,a,1,2025-03-01 19:00,Tokyo\n"
UNTYPED = {"columns": ["type="], "ignore": ["Time Zone"]}
BOOKKEEPING = {"dataset_id", "revision", "imported_by", "created_at", "deleted_revision"}
RECORDS = {Kind.INTERACTIONS: Interaction, Kind.USERS: User, Kind.ITEMS: Item}


class Shop:
    """One dataset."""

    def __init__(self, db, name="shop"):
        self.db = db
        self.name = name
        self.post(Kind.ITEMS)

    @property
    def dataset(self):
        return get_dataset(self.db, self.name)

    def load(self, content, **options):
        with TemporaryFile() as file:
            file.write(content.encode())
            file.seek(0)
            return import_file(self.db, self.name, file, ReadOptions(**options)).import_id

    def post(self, kind, *given):
        shape = RECORDS.get(kind, Edge)
        write_records(self.db, self.name, kind, [shape.model_validate_json(orjson.dumps(each)) for each in given])

    def undo(self, import_id):
        undo_import(self.db, self.dataset, import_id)

    def rows(self, kind, *names):
        table = table_of(kind)
        columns = [table.c[name] for name in names] or [each for each in table.c if each.name not in BOOKKEEPING]
        query = select(*columns).where(table.c.dataset_id == self.dataset.id).order_by(*table.primary_key)
        with self.db.read() as connection:
            return list(map(tuple, connection.execute(query.where(~items.c.deleted) if table is items else query)))

    def everything(self):
        return {kind: self.rows(kind) for kind in Kind} | {"types": self.dataset.event_types}

    def journal_size(self):
        with self.db.read() as connection:
            counts = (select(func.count()).where(each.c.dataset_id == self.dataset.id) for each in JOURNALS.values())
            return sum(map(connection.scalar, counts))


@pytest.fixture
def shop(db):
    return Shop(db)


def json_lines(rows):
    return "".join(orjson.dumps(row).decode() + "\n" for row in rows)


def random_write(draw):
    """Return a kind and some of its records, among so few ids that writes often meet."""

    def user():
        return draw.choice(["ann", "bob", "cy", "di", "ed"])

    def item():
        return draw.choice("abcdef")

    def features():
        return {name: draw.choice("xy") for name in draw.sample(["colour", "brand", "cut"], draw.randint(1, 2))}

    def event():
        fields = {"type": draw.choice(["view", "purchase"]), "timestamp": "2025-03-01T10:00:00Z"}
        return {"user_id": user(), "item_id": item(), "weight": draw.randint(1, 2)} | fields

    makers = {
        Kind.INTERACTIONS: event,
        Kind.USERS: lambda: {"user_id": user(), "ignored": draw.random() < 0.3, "features": features()},
        Kind.ITEMS: lambda: {"item_id": item(), "title": draw.choice("TU"), "features": features()},
        Kind.USER_EDGES: lambda: {"source": "ann", "target": draw.choice(["bob", "cy"]), "weight": draw.randint(1, 2)},
        Kind.ITEM_EDGES: lambda: {"source": "a", "target": draw.choice("bcd"), "weight": draw.randint(1, 2)},
    }
    kind = draw.choice([Kind.INTERACTIONS, *makers])
    return kind, [makers[kind]() for _ in range(draw.randint(1, 4))]


@pytest.mark.parametrize("seed", range(2))
def test_undoing_some_of_many_writes_leaves_what_the_others_alone_would(shop, seed, monkeypatch):
    monkeypatch.setattr(undoing, "ROWS_PER_STEP", 3)
    monkeypatch.setattr(undoing, "LINKS_PER_STRETCH", 2)
    monkeypatch.setattr(joins, "FEW_ROWS", 100 * (seed % 2))
    draw = random.Random(seed)
    writes = [random_write(draw) for _ in range(12)]
    imported = draw.sample(range(len(writes)), 8)

    def write(to, place):
        kind, rows = writes[place]
        return to.load(json_lines(rows), kind=kind) if place in imported else to.post(kind, *rows)

    ids = {place: write(shop, place) for place in range(len(writes))}
    for _ in range(draw.randint(2, len(imported))):
        free = {each.import_id for each in list_imports(shop.db, shop.name) if each.undo_until and not each.undo_first}
        shop.undo(ids.pop(draw.choice([place for place in ids if ids[place] in free])))

    twin = Shop(shop.db, "twin")
    for place in ids:
        write(twin, place)
    assert shop.everything() == twin.everything()


def test_imports_that_move_events_to_other_keys_are_undone_one_after_another(shop):
    with_ids = "user,item,type,event_id,time\nann,b,view,e1,{}\n"
    files = [
        ("user,item\ncy,a\ncy,b\n", {}),
        ("user,item,time\ncy,a,2025-03-01\ncy,b,2025-03-02\n", {}),
        (ORDERS, UNTYPED),
        (ORDERS, {}),
        (ORDERS, {"constants": ["type=order"]}),
        (with_ids.format("2025-03-01"), {}),
        (with_ids.format("2025-03-02"), {}),
    ]
    history = [(shop.everything(), shop.load(content, **options)) for content, options in files]
    assert len(shop.rows(Kind.INTERACTIONS)) == 5
    assert [len(record.undo_first) for record in list_imports(shop.db, "shop")] == [0, 1, 0, 1, 1, 0, 1]
    for before, import_id in reversed(history):
        shop.undo(import_id)
        assert shop.everything() == before
    assert shop.journal_size() == 0


def test_an_event_that_was_removed_as_a_double_comes_back(shop):
    shop.post(
        Kind.INTERACTIONS,
        *(
            {"user_id": "ann", "item_id": "a", "type": kind, "timestamp": "2025-03-01T10:00:00Z"}
            for kind in (None, "view")
        ),
    )
    before = shop.everything()
    wrong = shop.load("user,item,type,time\nann,a,view,2025-03-01T10:00:00Z\n")
    assert shop.rows(Kind.INTERACTIONS, "type") == [("view",)]
    shop.undo(wrong)
    assert shop.everything() == before


def test_a_moved_event_that_was_written_or_deleted_since_does_not_come_back(shop):
    content = "user,item,type,event_id,time\nann,a,view,e1,{0}\nann,b,view,e2,{0}\nann,c,view,e3,{0}\n"
    shop.load(content.format("2025-03-01"))
    wrong = shop.load(content.format("2025-03-02"))
    again = {"user_id": "ann", "item_id": "a", "type": "view", "event_id": "e1", "timestamp": "2025-03-02T00:00:00Z"}
    shop.post(Kind.INTERACTIONS, again)
    deletes.delete_interactions(shop.db, shop.dataset, WhichInteractions(item_id="b"))
    shop.undo(wrong)
    days = [(item, time // 86_400_000_000 % 10) for item, time in shop.rows(Kind.INTERACTIONS, "item_id", "timestamp")]
    assert days == [("a", 9), ("c", 8)]


def test_a_replaced_catalogue_comes_back_and_so_does_the_place_of_the_first(shop):
    first = shop.load("item_id,title,parent_id,brand\na,A,p,Acme\nb,B,p,Acme\nc,C,,Zed\n")
    before = shop.everything()
    wrong = shop.load("item_id,title,parent_id,brand\na,Other,,\nz,Z,,\n", replace=True, force=True)
    assert shop.rows(Kind.ITEMS, "available") == [(True,), (False,), (False,), (True,)]
    shop.undo(wrong)
    assert shop.everything() == before
    assert shop.dataset.catalogued_at
    shop.undo(first)
    assert (shop.rows(Kind.ITEMS), shop.dataset.catalogued_at) == ([], None)


def test_what_a_feed_has_confirmed_since_stays(shop, files):
    wrong = shop.load("item_id,title,junk\na,A,1\nb,B,2\n")
    import_tables(shop.db, shop.name, [files.open("item_id,title\na,A\n", replace=True)])
    shop.undo(wrong)
    assert shop.rows(Kind.ITEMS, "item_id", "title", "features") == [("a", "A", "{}")]


def test_an_import_waits_for_the_later_ones_that_gave_the_same_records(shop):
    titled = "order_id,user,sku,product_name\n{},ann,a,Tea\n"
    first = shop.load(titled.format(1).replace("ann", "bob"))
    second = shop.load(titled.format(2))
    third = shop.load(titled.format(2))
    assert shop.rows(Kind.ITEMS, "title") == [("Tea",)]
    with pytest.raises(ConflictError, match=f"First undo {third}, then {second}"):
        shop.undo(first)
    shop.undo(third)
    assert len(shop.rows(Kind.INTERACTIONS)) == 2
    shop.undo(second)
    shop.undo(first)
    assert shop.rows(Kind.ITEMS) == shop.rows(Kind.USERS) == []


def test_a_merged_visitors_imported_links_are_still_undone_and_their_own_stay(shop):
    own = {"user_id": "anon:1", "item_id": "a", "rating": 5, "timestamp": "2025-03-01T00:00:00Z"}
    shop.post(Kind.INTERACTIONS, own)
    shop.post(Kind.USER_EDGES, {"source": "anon:1", "target": "bob", "weight": 1})
    events = shop.load("user,item,rating,time\nanon:1,a,1,2025-03-01\nanon:1,b,1,2025-03-01\n")
    edges = shop.load("source,target,weight\nanon:1,bob,2\nanon:1,cy,2\n", kind=Kind.USER_EDGES)
    deletes.merge_users(shop.db, shop.dataset, "anon:1", "zed")
    shop.undo(events)
    shop.undo(edges)
    assert shop.rows(Kind.INTERACTIONS, "user_id", "item_id", "rating") == [("zed", "a", 5)]
    assert shop.rows(Kind.USER_EDGES) == [("bob", "zed", 1)]
    assert shop.rows(Kind.USERS, "user_id") == [("bob",), ("zed",)]


def test_an_item_that_was_deleted_and_made_again_is_left_alone(shop):
    shop.post(Kind.ITEMS, {"item_id": "a", "title": "Old"})
    wrong = shop.load("item_id,title\na,New\n")
    deletes.delete_item(shop.db, shop.dataset, "a")
    shop.post(Kind.INTERACTIONS, {"user_id": "ann", "item_id": "a"})
    assert shop.journal_size() == 0
    shop.undo(wrong)
    assert shop.rows(Kind.ITEMS, "item_id", "title") == [("a", None)]


def test_an_undoing_that_dies_keeps_imports_out_until_a_worker_has_finished_it(shop, monkeypatch):
    shop.load("user,item,rating\nann,a,5\n")
    before = shop.everything()
    wrong = shop.load("user,item,rating\nann,a,1\nbob,b,1\n")
    with monkeypatch.context() as patch:
        patch.setattr(undoing, "stretches", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            shop.undo(wrong)
    with pytest.raises(ConflictError, match="is being undone"):
        shop.load("user,item,rating\nbob,b,1\n")
    deletes.finish_abandoned_deletions(shop.db)
    assert get_import(shop.db, "shop", wrong).status == "undoing"
    monkeypatch.setattr("store.journal.attempts.SILENT_SECONDS", -1)
    deletes.finish_abandoned_deletions(shop.db)
    assert get_import(shop.db, "shop", wrong).status == "undone"
    assert shop.everything() == before


def test_only_the_latest_imports_are_kept_and_only_for_a_week(shop, monkeypatch):
    monkeypatch.setattr(records, "KEPT_IMPORTS", 2)
    _, old, new = (shop.load(f"user,item\n{name},{name}\n") for name in "abc")
    assert [record.import_id for record in list_imports(shop.db, "shop")] == [new, old]
    with shop.db.write() as connection:
        connection.execute(update(imports).filter_by(id=old).values(finished_at=imports.c.finished_at - 7 * 86_400 - 1))
    assert [record.import_id for record in list_imports(shop.db, "shop")] == [new]
    assert shop.journal_size() == 6
    deletes.finish_abandoned_deletions(shop.db)
    assert (shop.journal_size(), len(shop.rows(Kind.INTERACTIONS))) == (2, 3)


def test_an_event_that_a_request_writes_during_the_import_is_never_lost(postgresql_database, monkeypatch):
    def post_after(journal, *arguments):
        keep_changed(journal, *arguments)
        shop.post(
            Kind.INTERACTIONS, {"user_id": "ann", "item_id": "a", "rating": 5, "timestamp": "2025-03-01T00:00:00Z"}
        )

    shop = Shop(postgresql_database, "raced")
    keep_changed = recording.Journal.keep_changed
    monkeypatch.setattr(recording.Journal, "keep_changed", post_after)
    shop.undo(shop.load("user,item,rating,time\nann,a,1,2025-03-01\nann,b,1,2025-03-01\n"))
    assert shop.rows(Kind.INTERACTIONS, "item_id") == [("a",)]
