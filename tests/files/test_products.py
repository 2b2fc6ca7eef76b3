"""Each shop's sizes and colours get their product as `parent_id`, and their options as features."""

from pathlib import Path

import pytest

from ingest.imports import check_table
from ingest.report import FileError
from store.domain.records import from_micros

HERE = Path(__file__).parent
MAGENTO = """sku,attribute_set_code,type,name,product_online,visibility,price,is_in_stock,configurable_variations
H-S,Top,simple,Hoodie-S,1,Not Visible Individually,40,1,
H-M,Top,simple,Hoodie-M,1,Not Visible Individually,40,0,
H,Top,configurable,Hoodie,1,"Catalog, Search",40,1,"sku=H-S,size=S,color=Red|sku=H-M,size=M,color=Red"
OLD-S,Top,simple,Vest-S,1,Not Visible Individually,9,1,
OLD,Top,configurable,Vest,2,"Catalog, Search",9,1,"sku=OLD-S,size=S"
PART,Top,simple,Cord,1,Not Visible Individually,1,1,
"""
PRESTASHOP = """Product ID*;Attribute (Name:Type:Position)*;Value (Value:Position)*;Reference;Impact on price;Quantity
2;Size:select:0, Color:color:1;S:0, Grey:1;APRON-S;0;4
2;Size:select:0, Color:color:1;M:1, Grey:1;;0;0
"""


def catalogue(files, content, **options):
    content = (HERE / content).read_text() if content.endswith(".csv") else content
    return {item["item_id"]: item for item in files.read(content, **options)}


def parents(items):
    return {name: item.get("parent_id") for name, item in items.items()}


def feature(items, name):
    return [item["features"].get(name) for item in items.values()]


def test_shopifys_handle_is_the_product_and_its_options_are_features(files):
    items = catalogue(files, "cases/shop-products/products_export_1.csv")
    assert parents(items) == {"BW-BLU": "clay-bowl", "BW-RED": "clay-bowl", "SP-OAK": "oak-spoon", "TR-ASH": "ash-tray"}
    assert feature(items, "colour") == feature(items, "Option1 Value")[:2] + [None] * 2 == ["Blue", "Red", None, None]
    assert feature(items, "title") == [None] * 4


def test_an_option_may_have_another_place_in_each_product(files):
    header = "Handle,Title,Option1 Name,Option1 Value,Option2 Name,Option2 Value,Variant SKU\n"
    items = catalogue(files, header + "a,A,Size,8,,,a8\na,,,10,,,a10\nb,B,Color,Red,Size,XL,bx\n")
    assert (feature(items, "size"), feature(items, "color")) == (["8", "10", "XL"], [None, None, "Red"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"21": "20", "20": None, "22": "20"}),
        ({"columns": ["item_id=SKU"]}, {"TEE-R": "TEE", "TEE": None, "Tee - Blue": "TEE"}),
        ({"columns": ["item_id=SKU", "parent_id=Parent"]}, {"TEE-R": "TEE", "TEE": None, "Tee - Blue": "TEE"}),
        ({"columns": ["parent_id="]}, {"21": None, "20": None, "22": None}),
    ],
)
def test_woocommerces_parent_is_the_id_of_its_own_row(files, options, expected):
    items = catalogue(files, "layouts/woocommerce_products.csv", **options)
    assert parents(items) == expected
    assert feature(items, "colour") == ["Red", ["Red", "Blue"], "Blue"]


def test_an_id_is_not_taken_for_a_sku_of_the_same_digits(files):
    rows = "ID,SKU,Name,Parent\n1,2,Tee,\n2,,Cap,\n3,a,Tee S,2\n4,b,Cap S,id:2\n"
    assert parents(catalogue(files, rows, columns=["item_id=SKU"])) == {"2": None, "Cap": None, "a": "2", "b": "Cap"}


def test_magentos_children_are_sold_on_their_products_page(files):
    items = catalogue(files, MAGENTO)
    assert parents(items) == {"H-S": "H", "H-M": "H", "H": None, "OLD-S": "OLD", "OLD": None, "PART": None}
    assert [name for name, item in items.items() if item["available"]] == ["H-S", "H"]
    assert feature(items, "size") == ["S", "M", None, "S", None, None]


def test_prestashops_combinations_are_children_of_its_products(files):
    items = catalogue(files, PRESTASHOP)
    assert parents(items) == {"APRON-S": "2", "2-M-Grey": "2"}
    assert (feature(items, "size"), [item["available"] for item in items.values()]) == (["S", "M"], [True, False])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,title,parent_id\n1,A,0\n2,B,9\n", [None, "9"]),
        ("sku,title,Parent SKU\na,A,\nb,B,x\n", [None, "x"]),
        ("id,title,item_group_id\na,A,a\nb,B,a\n", ["a", "a"]),
        ("id,title,parent\n1,Fanta,Coca-Cola\n2,Sprite,Coca-Cola\n", [None, None]),
    ],
)
def test_a_plain_column_is_the_parent_where_it_clearly_means_that(files, content, expected):
    assert files.column("parent_id", content) == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("order_id,user,sku,parent_sku\n1,a,S,TEE\n2,b,M,TEE\n", {}, {"S": "TEE", "M": "TEE"}),
        ("order_id,user,variant_id,product_id\n1,a,11,1\n", {"columns": ["item_id=variant_id"]}, {"11": "1"}),
        ("order_id,user,item_id,parent_id\n1,a,S,7\n2,b,S,8\n", {}, {}),
    ],
)
def test_orders_that_name_a_variant_and_its_product_give_the_parent(files, content, options, expected):
    table = files.open(content, **options)
    check_table(table)
    described = [item for batch in table.converter.item_batches() for item in batch.to_pylist()]
    assert {item["item_id"]: item["parent_id"] for item in described} == expected


def test_dates_of_sale_are_read_from_the_columns_that_mean_them(files):
    (item,) = files.read("id,title,Available from,Available until\n1,A,2025-03-01,2025-04-01T12:00+0200\n")
    moments = [f"{from_micros(item[field]):%m-%d %H}" for field in ("available_from", "available_until")]
    assert moments == ["03-01 00", "04-01 10"]
    assert files.read("id,title,available_from\n1,A,Netflix\n")[0]["features"] == {"available_from": "Netflix"}
    with pytest.raises(FileError, match=r"line 2: available_to '2025-02-01' is not later than the start"):
        files.read("id,title,available_from,available_to\n1,A,2025-03-01,2025-02-01\n")
