"""Invented files in the layouts of shops and analytics tools. Each is read with no name and no option."""

import re
from datetime import datetime
from pathlib import Path

import orjson
import pytest

from ingest import names
from ingest.layouts.known import SYSTEMS
from ingest.report import FileError
from store.domain.event_types import built_in_meaning
from store.domain.records import to_micros

LAYOUTS = Path(__file__).parent / "layouts"

# For each row: user, item, type, quantity, basket and revenue.
EVENTS = {
    "amplitude.jsonl": ["d1|s1|Play Song||1740823200000|", "7|s1|Like Song||1740823200000|"],
    "etsy_sold_order_items.csv": ["ann77|11|purchase|2|501|18", "ann77|12|purchase|1|501|13"],
    "ga4_parameters.jsonl": ["1.1|a1|select_content|||"],
    "matomo_visits.json": [
        "7|MUG|ecommerceOrder|2|501|18",
        "7|CAP|ecommerceOrder|1|501|13",
        "v2|MUG|ecommerceAbandonedCart|1||",
    ],
    "mixpanel.jsonl": ["$device:d1|11|Product Viewed|||", "7|11|Purchase|||9"],
    "posthog.csv": ["d1|11|product_viewed|||"],
    "segment.jsonl": ["a1|11|Product Viewed|||", "7|11|Order Completed|2|501|18", "7|12|Order Completed|1|501|13"],
    "shopify_api_orders.json": ["7|11|purchase|2|1001|18", "guest:1002|12|purchase|1|1002|13"],
    "snowplow.csv": ["7|MUG|transaction_item|2|501|18", "d2|CAP|transaction_item|1|502|13"],
    "square_item_details.csv": [
        "C7|MUG|Payment|2|T1|16",
        "C7|Latte|Payment|1|T1|3.5",
        "guest:T2|MUG|Payment|1|T2|9",
        "guest:T2|MUG|Refund|1|T2|-9",
    ],
    "woocommerce_api_orders.json": [
        "7|11|purchase|2|501|16",
        "7|12|purchase|1|501|13",
        "guest:502|11|purchase|1|502|9",
    ],
    "woocommerce_orders.csv": [
        "7|MUG|purchase|2|501|18",
        "7|CAP|purchase|1|501|13",
        "bob@example.com|MUG|purchase|1|502|9",
        "guest:503|Gift wrap|purchase|0|503|",
    ],
    "woocommerce_orders_wide.csv": ["7|11|purchase|2|501|18", "7|12|purchase|1|501|13", "8|11|purchase|1|502|9"],
}
FIRST_TIMES = {"etsy": "03-14T00:00", "amplitude": "03-01T10:05", "ga4": "03-01T10:05"}
FIRST_TIMES |= dict.fromkeys(["mixpanel", "posthog", "segment"], "03-01T10:05")


def line(record):
    fields = (record.get(name, "") for name in ("user_id", "item_id", "type", "weight", "basket_id", "revenue"))
    return "|".join(f"{value:g}" if isinstance(value, float) else value for value in fields)


def by_id(files, name):
    return {record["item_id"]: record for record in files.read((LAYOUTS / name).read_bytes())}


@pytest.mark.parametrize("name", EVENTS)
@pytest.mark.parametrize("chunked", [False, True])
def test_an_export_of_orders_or_events_gives_its_interactions(files, request, name, chunked):
    if chunked:
        request.getfixturevalue("small_blocks")
    records = files.read((LAYOUTS / name).read_bytes())
    assert list(map(line, records)) == EVENTS[name]
    first = FIRST_TIMES.get(name.partition(".")[0].partition("_")[0], "03-01T10:15")
    assert records[0]["timestamp"] == to_micros(datetime.fromisoformat(f"2025-{first}Z"))


@pytest.mark.parametrize("name", ["etsy_sold_order_items.csv", "segment.jsonl", "snowplow.csv", "matomo_visits.json"])
def test_titles_and_prices_reach_the_items(files, name):
    table = files.open((LAYOUTS / name).read_bytes())
    files.records(table)
    items = [item for batch in table.converter.item_batches() for item in batch.to_pylist()]
    assert {item["title"]: orjson.loads(item["features"])["price"] for item in items} == {"Mug": 9, "Cap": 13}


def test_every_group_and_role_that_a_system_names_is_one_that_is_read():
    source = Path(names.__file__).read_text()
    groups = {*re.findall(r'group\(\s*"(\w+)"', source), *names.ROLES}
    assert len(SYSTEMS) > 20
    assert {group for system in SYSTEMS for group in system.names} <= groups
    assert {role for system in SYSTEMS for role in system.columns} <= {*names.ROLES, *names.FIELD_NAMES, "item_id"}


def test_a_systems_own_names_count_in_a_file_that_lacks_its_marks(files):
    [record] = files.read("user_id,ti_orderid,ti_sku,ti_quantity,ti_price\n7,501,MUG,2,9")
    assert line(record) == "7|MUG|purchase|2|501|18"


def test_woocommerce_variations_take_from_the_parent_that_their_sku_or_id_names(files):
    items = by_id(files, "woocommerce_products.csv")
    for variant, colour in (("21", "Red"), ("22", "Blue")):
        features = items[variant]["features"]
        assert features["Categories"] == ["Clothing > Tops", "Sale, last sizes"]
        assert (features["Attribute 1 value(s)"], "Sale price" in features) == (colour, False)
    assert "SKU" not in items["22"]["features"]


def test_shopify_variants_with_no_sku_are_named_as_in_orders(files):
    items = by_id(files, "shopify_products_without_skus.csv")
    assert {name: item["features"]["Price"] for name, item in items.items()} == {
        "Bowl - Blue": 18,
        "Bowl - Red": 19,
        "007": 9,
    }


def test_magentos_translations_do_not_replace_the_product(files):
    mug = by_id(files, "magento_products.csv")["MUG"]
    assert mug["title"] == "Mug"
    assert mug["features"]["categories"] == ["Default Category/Kitchen", "Default Category/Gifts"]
    assert mug["features"]["description"] == "Holds 300 ml | dishwasher safe"


def test_magentos_list_of_orders_is_refused_with_advice_that_works(files):
    with pytest.raises(FileError, match=r"Method\. If these are orders without their lines.*--join"):
        by_id(files, "magento_order_grid.csv")
    [record] = files.read("order_id,sku,qty_ordered\n000000002,MUG,1", join=LAYOUTS / "magento_order_grid.csv")
    assert line(record) == "bob@example.com|MUG|purchase|1|000000002|"


def test_recboles_typed_headings_give_names_and_lists(files):
    features = {"release_year": 1995, "class": ["Animation", "Comedy"], "vector": [0.5, 1]}
    assert by_id(files, "recbole.item")["1"] == {"item_id": "1", "title": "Toy Story", "features": features}


@pytest.mark.parametrize(
    ("meaning", "types"),
    [
        ("look", "select_promotion, Promotion Clicked, list_click, Product Selected"),
        ("have", "Product Shared"),
        ("purchase", "Payment, revenue_amount, transaction_item, Ticket Purchased"),
        ("none", "promo_view, Category Viewed, Coupon Applied, Order Updated, Failed Purchase, Subscription Renewed"),
    ],
)
def test_the_types_that_these_systems_write_have_their_meanings(meaning, types):
    assert {str(built_in_meaning(name)) for name in types.split(", ")} == {meaning}
