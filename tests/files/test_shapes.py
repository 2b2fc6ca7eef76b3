"""Files whose rows are not one record each: orders, variants, nested lists, logs, joins and parts."""

import io
import json
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.imports import check_table
from ingest.options import ReadOptions
from ingest.reader import open_table
from ingest.report import FileError
from store.domain.kinds import Kind

ORDERS = "order_id,customer_id,date,sku,qty,price\n"


def pairs(records, *more):
    return [tuple(record.get(field) for field in ("user_id", "item_id", *more)) for record in records]


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        ("email,sku,date\na@example.com,tea,2024-03-01", "products.csv", "interactions"),
        ("customer_id,product_name\n1,Tea", "upload", "interactions"),
        ("order_id,user_id,item_id,title\n1,a,b,Bowl", "items.csv", "interactions"),
        ("user_id,item_id,timestamp\na,b,1700000000", "users.csv", "interactions"),
        ("sku,name,price\ntea,Tea,2\njam,Jam,3", "orders.csv", "items"),
        ("item_id,title,user_id\ntea,Tea,owner", "items.csv", "items"),
        ("business_id,name,email\n1,Bar,bar@example.com", "upload", "items"),
        ("item_id,title,key,value\n1,Song,C,4", "upload", "items"),
        ("customer_id,email,first_name,total_orders\n1,a@example.com,Ann,2", "upload", "users"),
        ('{"user_id": 1, "age": 30, "favourites": [{"product_id": 2}]}', "upload", "users"),
        ('{"id": 1, "title": "Tee", "variants": [{"sku": "a"}, {"sku": "b"}]}', "upload", "items"),
    ],
)
def test_the_contents_decide_the_kind(files, content, name, kind):
    assert files.open(content, name).kind == kind


@pytest.mark.parametrize(
    "content",
    [
        "order_id,product_id\n1,2",
        "sku,date,qty\ntea,2024-03-01,2",
        "who,sku,name,qty\nann,tea,Tea,1\nbob,tea,Tea,2",
        "Order Date,Product ID,Amount\n2024-03-01,1,2.50",
        '{"user_id": 1, "event_name": "login", "event_date": "20240301"}',
    ],
)
@pytest.mark.parametrize("name", ["upload", "order_items.csv"])
def test_events_that_lack_an_id_are_never_stored_as_a_catalogue(files, content, name):
    with pytest.raises(FileError, match=r"no (user|item) column") as refusal:
        files.read(content, name)
    assert not [word for word in ("=event_date", "=Amount", "=date", "=qty", "=name") if word in str(refusal.value)]


def test_later_lines_take_their_orders_buyer_and_time_wherever_they_are(files, small_blocks):
    lines = [f"{order},u{order},2024-03-01,a,1,2\n" for order in range(40)] + [
        f"{order},,,b,3,0.1\n" for order in range(40)
    ]
    random.Random(0).shuffle(lines)
    records = files.read(ORDERS + "".join(lines))
    assert {(record["user_id"], record["timestamp"]) for record in records} == {
        (f"u{order}", 1_709_251_200 * 10**6) for order in range(40)
    }
    assert sorted(record["revenue"] for record in records) == [0.3] * 40 + [2] * 40


def test_a_row_with_no_order_buyer_or_time_continues_the_one_above(files, small_blocks):
    content = ORDERS + "1,ann,2024-03-01,a,1,2\n" + ",,,b,1,2\n" * 60 + "2,,2024-03-02,c,1,2\n,,,d,1,2\n"
    assert set(pairs(files.read(content), "basket_id")) == {
        *(("ann", item, "1") for item in "ab"),
        *(("guest:2", item, "2") for item in "cd"),
    }


def test_guests_are_kept_even_where_bad_rows_are_skipped(files):
    content = ORDERS + "1,7.0,2024-03-01,a,1,2\n2,,2024-03-01,a,1,2\n2,,2024-03-01,b,1,2\n3,,2024-03-01,a,1,2\n"
    for table in (files.open(content), files.open(content + "4,7.0,soon,a,1,2\n", skip_bad_rows=True)):
        report = check_table(table)
        assert [record["user_id"] for record in report.preview] == ["7", "guest:2", "guest:2", "guest:3"]
        assert report.guest_orders == 2
    with pytest.raises(FileError, match="line 3: no user"):
        files.read(content, guests=False)


def test_a_till_a_receipt_and_a_parcels_weight_are_not_the_buyer_the_order_and_the_quantity(files):
    header = "Name,Email,Lineitem sku,Weight,Lineitem quantity,Lineitem price,Device ID,Receipt Number\n"
    records = files.read(header + "#1,,x,300,2,9,till,1-1\n#2,a@example.com,x,300,1,9,,")
    assert pairs(records, "basket_id", "revenue") == [("guest:#1", "x", "#1", 18), ("a@example.com", "x", "#2", 9)]


@pytest.mark.parametrize(
    ("totals", "revenue"), [(["5", "5"], [None, None]), (["5", ""], [None, None]), (["2", "3"], [2, 3])]
)
def test_an_orders_total_is_not_taken_for_each_lines(files, totals, revenue):
    assert files.column("revenue", f"order_id,user,sku,total\n1,a,x,{totals[0]}\n1,a,y,{totals[1]}") == revenue


def test_an_item_gets_the_title_and_price_of_its_latest_order(files):
    table = files.open("order_id,user,date,sku,item_name,price\n2,a,2024-03-02,x,,3\n1,a,2024-03-01,x,Tea,2")
    files.records(table)
    [batch] = table.converter.item_batches()
    assert batch.select(["title", "features"]).to_pylist() == [{"title": "Tea", "features": '{"price":3}'}]


@pytest.mark.parametrize(
    ("prices", "days_apart", "expected"),
    [
        ([4] * 7 + [9, 8, 8], 0, 4),
        ([4] * 4 + [8], 0, 8),
        ([4] * 30 + [5] * 8, 0, 5),
        ([4] * 7 + [5], 3, 5),
    ],
    ids=["a few lines of another list", "too few to agree", "a new price that is the commonest", "an old price"],
)
def test_an_item_keeps_the_price_that_many_of_its_last_weeks_lines_agree_on(
    files, small_blocks, prices, days_apart, expected
):
    rows = (f"{n},a,2024-03-{1 + n * days_apart:02} 10:{n:02},x,1,{price}\n" for n, price in enumerate(prices))
    table = files.open("order_id,user,date,sku,quantity,price\n" + "".join(rows))
    files.records(table)
    [batch] = table.converter.item_batches()
    assert batch["features"].to_pylist() == [f'{{"price":{expected}}}']


def test_a_bad_basket_or_price_costs_no_row_unless_it_was_asked_for(files):
    content = "user,item,order_id,revenue,qty\na,x,5.50123E+11,lots,2\nb,y,7,-$1.50,3"
    table = files.open(content)
    assert pairs(files.records(table), "basket_id", "revenue", "weight") == [
        ("a", "x", None, None, 2),
        ("b", "y", "7", -1.5, 3),
    ]
    assert sum("The cell was left out" in warning for warning in table.warnings()) == 2
    with pytest.raises(FileError, match="line 2: revenue 'lots'"):
        files.read(content, columns=["revenue=revenue"])


def test_merged_cells_give_their_value_to_each_row(files):
    book = openpyxl.Workbook()
    rows = [["Sales"], ["customer", "product", "qty"], ["ann", "tea", 1], [None, "jam", None], ["bob", "tea", 2]]
    for number, row in enumerate(rows, 2):
        for column, value in enumerate(row, 2):
            book.active.cell(number, column, value)
    for cells in ("B2:D2", "B4:B5"):
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    assert pairs(files.read(file.getvalue()), "weight") == [("ann", "tea", 1), ("ann", "jam", None), ("bob", "tea", 2)]


def test_merged_cells_that_were_saved_as_text_are_filled_on_request(files):
    content = "customer,product\nann,tea\n,jam\nbob,tea\n,mug"
    with pytest.raises(FileError, match="give --fill-down customer"):
        files.read(content)
    assert files.column("user_id", content, fill_down=["customer"]) == ["ann", "ann", "bob", "bob"]


@pytest.mark.parametrize(
    "content",
    [
        "product_id,name,brand,sku,size\n1,Tee,Fern,a,S\n,,,b,M\n2,Cap,,c,\n,,,d,L",
        "name,brand,variant_sku,size\nTee,Fern,a,S\n,,b,M\nCap,,c,\n,,d,L",
        "sku,parent_sku,name,brand,size\nb,a,,,M\na,,Tee,Fern,S\nc,,Cap,,\nd,c,,,L",
    ],
)
def test_variants_take_from_their_own_product_only(files, content):
    items = {record["item_id"]: record for record in files.read(content)}
    found = [(items[sku]["title"], items[sku]["features"].get("brand"), items[sku]["features"]["size"]) for sku in "bd"]
    assert found == [("Tee", "Fern", "M"), ("Cap", None, "L")]


def test_an_item_with_no_title_takes_nothing_from_the_row_above(files):
    assert files.read("sku,name,brand\na,Tee,Fern\nb,,")[1] == {"item_id": "b"}


def test_a_path_leads_through_lists_in_json_and_parquet(files):
    visits = [
        {"who": "a", "cart": {"rows": [{"ref": "x", "n": 2}, {"ref": "y", "n": 1}]}},
        {"who": "b", "cart": {"rows": []}},
    ]
    pq.write_table(pa.Table.from_pylist(visits), parquet := io.BytesIO())
    for content in (json.dumps(visits), parquet.getvalue()):
        table = files.open(content, columns=["user_id=who", "item_id=cart.rows.ref", "weight=cart.rows.n"])
        assert pairs(files.records(table), "weight") == [("a", "x", 2), ("a", "y", 1)]
        assert table.tracker.passed_over.total() == 1


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('{"user_id": "a", "items": ["x", "y"]}', {}),
        ('{"user_id": "a", "seen": ["x", "y"]}', {"columns": ["item_id=seen"]}),
        ('user_id,products\na,"x, y"', {"lists": ["products"]}),
        ("user_id,item_id\na,x y", {"lists": ["item_id=space"]}),
        ("user_id,items.0.sku,items.1.sku\na,x,y", {}),
    ],
)
def test_a_list_of_items_gives_a_row_for_each(files, content, options):
    assert pairs(files.read(content, **options)) == [("a", "x"), ("a", "y")]


def test_only_a_type_that_never_has_an_item_is_passed_over_in_a_plain_table(files):
    content = "user,event,item\na,login,\na,view,x\n"
    assert pairs(files.read(content)) == [("a", "x")]
    with pytest.raises(FileError, match="line 4: no item"):
        files.read(content + "a,view,\n")


def test_the_type_is_the_events_and_not_the_products(files):
    assert files.column("type", "user,item,type,action\na,x,Bowl,purchase") == ["purchase"]
    assert files.column("type", "user,item,type,action\na,x,view,submit") == ["view"]


@pytest.mark.parametrize(
    ("name", "cells", "options", "values"),
    [
        ("Tags", ["a, b", "c"], {}, [["a", "b"], ["c"]]),
        ("category_ids", ["12,45", "7"], {}, [["12", "45"], ["7"]]),
        ("category", ["Toys, Gifts", "Gifts"], {}, [["Toys", "Gifts"], ["Gifts"]]),
        ("category", ["Food, Drink > Tea", "Food, Drink > Jam"], {}, ["Food, Drink > Tea", "Food, Drink > Jam"]),
        ("category", ["Toys & Games, Gifts", "Gifts"], {}, [["Toys & Games", "Gifts"], ["Gifts"]]),
        ("author", ["Doe, Jo"], {}, ["Doe, Jo"]),
        ("Tags", ["a, b"], {"as_text": ["Tags"]}, ["a, b"]),
        ("colours", ["red, blue", "[]"], {"lists": ["colours"]}, [["red", "blue"], None]),
        ("path", ["a, b > c"], {"lists": ["path=>"]}, [["a, b", "c"]]),
    ],
)
def test_lists_in_a_cell(files, name, cells, options, values):
    content = f"item_id\t{name}\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))
    assert [features[name] for features in files.column("features", content, **options)] == values


def test_a_log_keeps_the_latest_value_and_counts_its_own_rows(files, small_blocks):
    lines = [
        f"u{user},{name},{time},{1_700_000_000 + time}\n" for user in range(9) for name in "ab" for time in range(5)
    ]
    random.Random(0).shuffle(lines)
    content = "user_id,attribute,value,updated_at\n" + "".join(lines) + "u1,a,9,soon\n"
    with pytest.raises(FileError, match=r"line 92: updated_at is not a date.*1 bad row in 91"):
        files.read(content)
    table = files.open(content, skip_bad_rows=True, ignore=["b"])
    assert files.records(table) == [{"user_id": f"u{user}", "features": {"a": 4}} for user in range(9)]


def test_a_log_with_other_names_is_warned_of_and_read_on_request(files):
    content = "sku,spec,detail\na,name,Tea\na,size,2"
    table = files.open(content)
    files.records(table)
    assert "--column property=NAME and --column value=NAME" in table.warnings()[0]
    records = files.read(content, columns=["property=spec", "value=detail"])
    assert records == [{"item_id": "a", "title": "Tea", "features": {"size": 2}}]


def test_a_line_whose_order_the_second_file_lacks_is_bad_and_not_a_guests(files):
    orders = files.write("id,customer_id\n1.0,ann\n2.0,", "orders.csv")
    with pytest.raises(FileError, match=r"line 4: no user.*1 bad row"):
        files.read("order_id,sku\n1,a\n2,a\n3,a", join=orders)
    assert files.column("user_id", "order_id,sku\n1,a\n2,a", join=orders) == ["ann", "guest:2"]


def test_what_is_joined_by_the_item_describes_the_item(files):
    table = files.open("user,sku\nann,a", join=files.write("sku,name,rating\na,Tea,4", "products.csv"))
    assert files.records(table) == [{"user_id": "ann", "item_id": "a"}]
    [item] = next(table.converter.item_batches()).to_pylist()
    assert item.items() >= {"title": "Tea", "features": '{"rating":4}'}.items()


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("day,user_id\n1,a", "none of its columns"),
        ("order_id,user_id\n1,a\n1,b", "more than one row for order_id '1'"),
        ("order_id,user_id\n2,a", "no order_id of this file is among"),
        ("order_id,user_id\n1,a,b\n2,c\n3,d", "in other.csv, line 2: 3 cells"),
    ],
)
def test_a_join_that_cannot_work_is_refused(files, other, cause):
    with pytest.raises(FileError, match=cause):
        files.read("order_id,sku\n1,a", join=files.write(other, "other.csv"))


def test_parts_are_matched_by_column_name_and_a_bad_row_names_its_part(tmp_path):
    parts = {
        "event=add%20to%20cart/date=2024-03-01/part-0.csv": "user,item,time\na,x,1700000000\n",
        "event=__HIVE_DEFAULT_PARTITION__/date=2024-03-01/part-0.csv": "item,user\ny,b\nz,\n",
        "event=view/date=2024-03-01/part-1.csv": "",
    }
    for name, content in parts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    report = check_table(open_table(tmp_path, ReadOptions(skip_bad_rows=True)))
    assert pairs(report.preview, "type", "timestamp") == [
        ("b", "y", None, None),
        ("a", "x", "add to cart", "2023-11-14T22:13:20Z"),
    ]
    assert [
        (error.line, "PARTITION__/date=2024-03-01/part-0.csv, no user" in error.message) for error in report.errors
    ] == [(3, True)]


def test_a_wide_file_with_no_header_is_not_read_by_position_unasked(files):
    content = "shop\tweb\t" + "1\t" * 30 + "u7\tp9\n"
    with pytest.raises(FileError, match="user_id=POSITION"):
        files.read(content, kind=Kind.INTERACTIONS)
    assert pairs(files.read(content, columns=["user_id=33", "item_id=34"])) == [("u7", "p9")]


@pytest.mark.parametrize(
    "lines",
    [
        'line_items\n1,a,"name:Mug; large|sku:x|quantity:2|total:18;name:Cap|sku:y|quantity:1|total:13"',
        "line_item_1,line_item_2\n1,a,name:Mug|sku:x|quantity:2|total:18,name:Cap|sku:y|quantity:1|total:13",
        'Product Details\n1,a,"Product SKU: x, Product Qty: 2, Product Name: Mug, large, Product Unit Price: 9|'
        'Product SKU: y, Product Qty: 1, Product Name: Cap, Product Unit Price: 13"',
        "sku,quantity-purchased,item-price\n1,a,x,2,18\n1,a,y,1,13",
    ],
)
def test_lines_that_are_packed_into_cells_or_priced_as_a_whole(files, lines):
    records = files.read("order_id,customer_id," + lines)
    assert pairs(records, "weight", "revenue") == [("a", "x", 2, 18), ("a", "y", 1, 13)]


@pytest.mark.parametrize(
    ("content", "advice", "options"),
    [
        ('order_id,user,products\n1,a,"x, y"', "item_id=products with --list products", {"lists": ["products"]}),
        ('{"session": "a", "events": [{"aid": "x", "ts": 1}, {"aid": "y", "ts": 2}]}\n{}', "item_id=events.aid", {}),
    ],
)
def test_advice_reaches_into_lists(files, content, advice, options):
    with pytest.raises(FileError, match=f"Name it with --column {advice}\\."):
        files.read(content)
    records = files.read(content, columns=[advice.split()[0]], **options)
    assert pairs(records) == [("a", "x"), ("a", "y")]


def test_ids_that_are_lists_of_other_ids_are_warned_of(files):
    table = files.open("user,sku\na,x|y\nb,x")
    assert table.warnings()[0] == """'x|y' in sku was read as one item. If it is several, give --list "sku=|"."""


def test_the_rows_of_one_item_are_gathered_into_a_list_on_request(files, small_blocks):
    content = "item_id,tag\n1,a\n" + "2,b\n" * 100 + "1,c\n"
    assert "--list tag gathers" in files.open(content, "items.csv").warnings()[0]
    assert files.read(content, "items.csv", lists=["tag"])[-1] == {"item_id": "1", "features": {"tag": ["a", "c"]}}


def test_a_catalogue_by_handle_keeps_each_products_first_row(files):
    records = files.read("Handle,Title,Variant SKU,Variant Price\na,Tee,s,1\na,,m,2", columns=["item_id=Handle"])
    assert records == [
        {"item_id": "a", "title": "Tee", "features": {"Variant SKU": "s", "Variant Price": 1, "price": 1}}
    ]


def test_what_a_spreadsheet_does_to_an_export_is_undone_or_refused(files):
    content = "order_id,customer_id,billing_email,date,time,sku\n1,0.0,a@example.com,45366,14:30:00,x"
    assert pairs(files.read(content), "timestamp") == [("a@example.com", "x", 1_710_513_000 * 10**6)]
    with pytest.raises(FileError, match=r"line 3: .* looks like a row of totals"):
        files.read("Handle,Title,Variant SKU,Variant Price\na,Tee,s,1\nTotal,,,1")
    log = "item_id,property,value\n1,Size,2\n,colour,red\n2,size,3"
    records = files.read(log, fill_down=["item_id"], lowercase=["property"])
    assert [record["features"] for record in records] == [{"size": 2, "colour": "red"}, {"size": 3}]
