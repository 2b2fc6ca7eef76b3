"""Imports that replace the catalogue, and exports of items that come back the same."""

import pytest
from sqlalchemy import select

from ingest.exports import export_file
from ingest.imports import import_file
from ingest.options import ExportFormat, ReadOptions
from ingest.report import FileError
from store.domain.kinds import Kind
from store.domain.records import Interaction, Item
from store.sql.datasets import get_dataset
from store.sql.tables import is_described, items
from store.writing.writes import write_records

HEADER = "id,title,price,sale_price,item_group_id\n"
ROWS = ["a,A,9,7,g\n", "b,B,9,,g\n", "c,C,5,4,\n", "d,D,5,,\n"]


@pytest.fixture
def load(db, files):
    def run(content, dataset="shop", dry_run=False, **options):
        return import_file(db, dataset, files.write(content), ReadOptions(**options), dry_run=dry_run)

    return run


def stored(db, *columns, dataset="shop"):
    query = select(items.c.item_id, *columns).where(items.c.dataset_id == get_dataset(db, dataset).id)
    with db.read() as connection:
        return {name: values if len(values) > 1 else values[0] for name, *values in connection.execute(query)}


def unavailable(db):
    return sorted(name for name, available in stored(db, items.c.available).items() if not available)


def test_absent_items_go_off_sale_and_come_back(db, load):
    load(HEADER + "".join(ROWS))
    write_records(db, "shop", Kind.ITEMS, [Item(item_id="a", hidden=True)])
    assert load(HEADER + "".join(ROWS[:2]), replace=True, dry_run=True).items_absent == 2
    assert unavailable(db) == []
    assert load(HEADER + "".join(ROWS[:2]), replace=True).items_absent == 2
    assert unavailable(db) == ["c", "d"]
    load(HEADER + "".join(ROWS), replace=True)
    assert (unavailable(db), stored(db, items.c.hidden)["a"]) == ([], True)


@pytest.mark.parametrize("later", [HEADER + "a,,9,,\nc,C,5,,\n", "id,title,price,link\na,,9,\nc,C,5,\n"])
def test_an_empty_cell_clears_its_feature_and_features_from_elsewhere_stay(db, load, later):
    load(HEADER + "".join(ROWS))
    write_records(db, "shop", Kind.ITEMS, [Item(item_id="c", features={"margin": 2})])
    load(later, replace=True)
    found = stored(db, items.c.title, items.c.parent_id, items.c.features)
    assert (found["a"], found["c"]) == ([None, None, '{"price":9}'], ["C", None, '{"margin":2,"price":5}'])


def test_an_option_that_is_gone_is_cleared(db, load):
    header = "Handle,Title,Option1 Name,Option1 Value,Variant SKU\n"
    load(header + "a,A,Size,S,a1\nb,B,Size,S,b1\n")
    write_records(db, "shop", Kind.ITEMS, [Item(item_id="a1", features={"margin": 2})])
    load(header + "a,A,Title,Default Title,a1\nb,B,Size,S,b1\n", replace=True)
    features = stored(db, items.c.features)["a1"]
    assert ("margin" in features, '"size"' in features) == (True, False)


def test_an_unchanged_item_keeps_its_revision(db, load):
    content = HEADER + "".join(ROWS[:3]) + "b,,8,,\n"
    load(HEADER + "".join(ROWS))
    write_records(db, "shop", Kind.ITEMS, [Item(item_id="c", features={"margin": 2})])
    load(content, replace=True)
    before = stored(db, items.c.revision)
    revision = get_dataset(db, "shop").revision
    load(content, replace=True)
    assert (stored(db, items.c.revision), get_dataset(db, "shop").revision) == (before, revision)
    load(content.replace("a,A,9", "a,A,10"), replace=True)
    assert [name for name, after in stored(db, items.c.revision).items() if after != before[name]] == ["a"]


@pytest.mark.parametrize("dry_run", [False, True])
def test_taking_away_over_half_needs_force(db, load, dry_run):
    load(HEADER + "".join(ROWS))
    before = stored(db, items.c.revision)
    with pytest.raises(FileError, match=r"lacks 3 of the catalogue's 4 available items.*--force"):
        load(HEADER + "a,Changed,9,7,g\n", replace=True, dry_run=dry_run)
    assert stored(db, items.c.revision) == before
    assert load(HEADER + ROWS[0], replace=True, force=True, dry_run=dry_run).items_absent == 3


def test_ids_that_only_events_know_do_not_count_as_taken_away(db, load):
    load("order_id,user,sku,item_name,price\n" + "".join(f"1,ann,{sku},Old,3\n" for sku in "awxyzg"))
    assert load(HEADER + ROWS[0], replace=True).items_absent == 0
    assert unavailable(db) == list("wxyz")


def test_a_product_is_there_while_its_children_are_unless_it_is_one_of_them(db, load):
    load(HEADER + "g,G,9,,\nh,H,9,,h\nc,C,5,,\n")
    load(HEADER + "c,C,5,,\n", replace=True, force=True)
    load(HEADER + "c,C,5,,\na,A,9,,g\nb,B,9,,h\n", replace=True)
    assert unavailable(db) == ["h"]


@pytest.mark.parametrize("separator", ",\t")
def test_a_file_that_is_cut_in_a_row_replaces_nothing(load, separator):
    whole = (HEADER + "".join(ROWS)).replace(",", separator)
    assert load(whole.removesuffix("\n"), replace=True).imported == 4
    with pytest.raises(FileError, match="cut short in line 5"):
        load(whole[:-3], replace=True, skip_bad_rows=True)


def test_only_items_can_be_replaced(load):
    with pytest.raises(FileError, match="--replace is for items"):
        load("user_id,item_id\nann,a\n", replace=True)


FIELDS = [
    items.c[name] for name in ("title", "features", "available", "parent_id", "available_from", "available_until")
]


@pytest.mark.parametrize("file_format", ExportFormat)
def test_an_export_of_items_comes_back_the_same(db, load, file_format):
    load("order_id,user,sku,item_name,price\n1,ann,ordered,Old,3\n")
    write_records(db, "shop", Kind.INTERACTIONS, [Interaction(user_id="ann", item_id="viewed")])
    dated = {"available_from": "1969-07-20T20:17:40.5Z", "available_until": "2030-01-01T00:00:00Z"}
    catalogue = [Item(item_id="=1", title="Tee", features={"a": 1}), Item(item_id="S", parent_id="=1", **dated)]
    write_records(db, "shop", Kind.ITEMS, [*catalogue, Item(item_id="M", parent_id="0", available=False)])
    load(b"".join(export_file(db, get_dataset(db, "shop"), Kind.ITEMS, file_format)), "copy")
    assert stored(db, is_described, *FIELDS, dataset="copy") == stored(db, is_described, *FIELDS)


def test_an_export_with_no_catalogue_has_no_further_column_and_describes_nothing(db, load):
    write_records(db, "shop", Kind.INTERACTIONS, [Interaction(user_id="ann", item_id="viewed")])
    load("order_id,user,sku,item_name,price\n1,ann,ordered,Old,3\n")
    before = stored(db, is_described, items.c.revision)
    exported = b"".join(export_file(db, get_dataset(db, "shop"), Kind.ITEMS, ExportFormat.CSV))
    assert exported.startswith(b"item_id,title,hidden,features\n")
    load(exported)
    load(exported, "copy")
    assert stored(db, is_described, items.c.revision) == before
    assert not stored(db, is_described, dataset="copy")["viewed"]
