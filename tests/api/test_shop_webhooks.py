"""Shopify's and WooCommerce's webhooks store what their exports do, in whatever order they come."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from random import Random

import pytest

from ingest.webhooks import orders, segment, shopify, woocommerce
from tests.support.webhooks import (
    Sender,
    call,
    items,
    lines,
    shopify_line,
    shopify_order,
    shopify_product,
    shopify_refund,
    stored,
    track,
    woo_line,
    woo_order,
    woo_product,
    woo_variation,
)

SHUFFLES = 2
"""For each story and database."""
ONE, TWO = "one@example.com", "two@example.com"
TEE, MUG = shopify_line("Tee - S / Blue", "TEE-S", 2, 20), shopify_line("Mug", "007", 1, 10)
SHOPIFY_ORDERS = [
    shopify_order(1, ONE, [TEE, MUG, MUG], discount=6),
    shopify_order(2, "", [shopify_line("Bowl - Red", None, 1, 18), shopify_line("Tip", None, 1, 3, vendor=None)]),
    shopify_order(3, TWO, [TEE, MUG], financial_status="partially_refunded", refunds=[shopify_refund(1, 20, 3)]),
    shopify_order(4, TWO, [MUG], financial_status="voided", cancelled_at="2025-03-04T11:00:00-05:00"),
    shopify_order(5, ONE, [MUG], financial_status="pending", total_outstanding="15.00"),
    shopify_order(6, ONE, [MUG], created_at="2025-03-05T10:15:07-05:00"),
]
SHOPIFY_EXPORT = """\
Name,Email,Financial Status,Currency,Subtotal,Shipping,Total,Discount Amount,Created at,Lineitem quantity,\
Lineitem name,Lineitem price,Lineitem sku,Cancelled at,Refunded Amount,Vendor,Outstanding Balance,Id,Lineitem discount
#1001,one@example.com,paid,EUR,54.00,5.00,59.00,6.00,2025-03-01 10:15:07 -0500,2,Tee - S / Blue,20.00,TEE-S,,0.00,Fernhill,0.00,5001,0.00
#1001,one@example.com,,,,,,,2025-03-01 10:15:07 -0500,1,Mug,10.00,'007,,,Fernhill,,,0.00
#1001,one@example.com,,,,,,,2025-03-01 10:15:07 -0500,1,Mug,10.00,'007,,,Fernhill,,,0.00
#1002,,paid,EUR,21.00,5.00,26.00,0.00,2025-03-02 10:15:07 -0500,1,Bowl - Red,18.00,,,0.00,Fernhill,0.00,5002,0.00
#1002,,,,,,,,2025-03-02 10:15:07 -0500,1,Tip,3.00,,,,,,,0.00
#1003,two@example.com,partially_refunded,EUR,50.00,5.00,55.00,0.00,2025-03-03 10:15:07 -0500,2,Tee - S / Blue,20.00,TEE-S,,20.00,Fernhill,0.00,5003,0.00
#1003,two@example.com,,,,,,,2025-03-03 10:15:07 -0500,1,Mug,10.00,'007,,,Fernhill,,,0.00
#1004,two@example.com,voided,EUR,10.00,5.00,15.00,0.00,2025-03-04 10:15:07 -0500,1,Mug,10.00,'007,2025-03-04 11:00:00 -0500,0.00,Fernhill,0.00,5004,0.00
#1005,one@example.com,pending,EUR,10.00,5.00,15.00,0.00,2025-03-05 10:15:07 -0500,1,Mug,10.00,'007,,0.00,Fernhill,15.00,5005,0.00
#1006,one@example.com,paid,EUR,10.00,5.00,15.00,0.00,2025-03-05 10:15:07 -0500,1,Mug,10.00,'007,,0.00,Fernhill,0.00,5006,0.00
"""  # noqa: E501
SHOPIFY_LINES = [
    ("guest:#1002", "Bowl - Red", 1, 18),
    (ONE, "007", 2, 18),
    (ONE, "007", 1, None),
    (ONE, "007", 1, 10),
    (ONE, "TEE-S", 2, 36),
    (TWO, "007", 1, 10),
    (TWO, "007", 0, None),
    (TWO, "TEE-S", 1, 20),
]
SHOPIFY_CATALOGUE = """\
Handle,Title,Body (HTML),Vendor,Type,Tags,Published,Option1 Name,Option1 Value,Option2 Name,Option2 Value,Variant SKU,\
Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,Variant Price,Variant Compare At Price,\
Image Src,Status
tee,Tee,"<p>Soft, and plain.</p>",Fernhill,Top,"Cotton, Summer",true,Size,S,Colour,Blue,TEE-S,shopify,3,deny,20.00,,\
https://example.com/tee.jpg,active
tee,,,,,,,,38,,Blue,TEE-38,shopify,0,deny,20.00,,,
pen,Pen,,Fernhill,,Gift,true,Title,Default Title,,,,,0,deny,4.00,5.00,,active
"""

WOO_TEE, WOO_MUG = woo_line("Tee - S", "TEE-S", 2, 36, 20, 21), woo_line("Mug", "MUG", 3, 25)
WOO_ORDERS = [
    woo_order(1, 7, ONE, [WOO_TEE, WOO_MUG]),
    woo_order(2, 0, TWO, [WOO_TEE], refunds=[{"id": 600, "reason": "", "total": "-18.00"}]),
    woo_order(3, 0, "", [woo_line("Salt &amp; pepper", "", 1, 6, 12)], status="on-hold"),
    woo_order(4, 7, ONE, [WOO_MUG], status="cancelled"),
]
WOO_EXPORT = """\
Order Number,Order Status,Order Date,Customer User ID,Email (Billing),Order Shipping Amount,Order Refund Amount,\
Order Total Amount,Currency,SKU,Item #,Item Name,Quantity (- Refund),Item Cost
501,Completed,2025-03-01 {time},7,one@example.com,5,0,66,EUR,TEE-S,1,Tee - S,2,18
501,Completed,2025-03-01 {time},7,one@example.com,5,0,66,EUR,MUG,2,Mug,3,8.33
502,Completed,2025-03-02 {time},0,two@example.com,5,18,41,EUR,TEE-S,1,Tee - S,1,18
503,On hold,2025-03-03 {time},0,,5,0,11,EUR,,1,Salt & pepper,1,6
504,Cancelled,2025-03-04 {time},7,one@example.com,5,0,30,EUR,MUG,1,Mug,3,8.33
"""
WOO_LINES = [
    ("7", "MUG", 3, 24.99),
    ("7", "MUG", 0, None),
    ("7", "TEE-S", 2, 36),
    ("guest:503", "Salt & pepper", 1, None),
    (TWO, "TEE-S", 1, 18),
]
WOO_CATALOGUE = """\
ID,Type,SKU,Name,Published,Visibility in catalog,In stock?,Stock,Sale price,Regular price,Categories,Parent,\
Attribute 1 name,Attribute 1 value(s)
20,variable,TEE,Tee,1,visible,1,,,,"{tops}, Odds & ends",,Size,"S, M"
21,variation,TEE-S,Tee - S,1,visible,1,,,20,,TEE,Size,S
22,variation,,Tee - M,1,visible,1,,,20,,TEE,Size,M
"""
WOO_FAMILY = [woo_variation(21, "S"), woo_variation(22, "M", sku="TEE"), woo_product()]


@pytest.fixture(scope="module", autouse=True)
def rows_read_once():
    """The same rows always give the same records, and reading them is most of what these tests cost."""

    def once(read):
        known = {}

        def cached(*arguments):
            if repr(arguments) not in known:
                known[repr(arguments)] = read(*arguments)
            return deepcopy(known[repr(arguments)])

        return cached

    readers = {orders: "read_order", shopify: "read_items", woocommerce: "read_items", segment: "read_calls"}
    with pytest.MonkeyPatch.context() as patch:
        for module, name in readers.items():
            patch.setattr(module, name, once(getattr(module, name)))
        yield


def load(api, text, **options):
    reply = api.http.post(f"{api.root}/imports", content=text, params=options)
    assert reply.is_success, reply.text
    return api


def on_sale(api):
    return {item_id for item_id, item in items(api).items() if item["available"]}


@pytest.mark.parametrize(
    ("kind", "topic", "bodies", "export", "expected"),
    [
        ("shopify", "orders/updated", SHOPIFY_ORDERS, SHOPIFY_EXPORT, SHOPIFY_LINES),
        ("woocommerce", "order.updated", WOO_ORDERS, WOO_EXPORT.format(time="10:15:07"), WOO_LINES),
    ],
    ids=["shopify", "woocommerce"],
)
def test_orders_by_export_by_webhook_and_by_both_are_the_same(api, new_api, kind, topic, bodies, export, expected):
    exported = load(new_api(), export)
    original = stored(exported)
    fields = "user_id", "item_id", "weight", "revenue"
    assert [tuple(map(event.get, fields)) for event in original["interactions"]] == expected
    for target in (api, exported):
        Sender(target, kind).send_all((topic, order) for order in reversed(bodies))
        assert stored(target) == original
    assert stored(load(api, export)) == original


def test_export_in_the_shops_own_zone_and_without_seconds_doubles_nothing_and_the_true_time_stays(api, new_api):
    export = WOO_EXPORT.format(time="11:15")
    exported = load(new_api(), export)
    for target in (api, exported):
        Sender(target, "woocommerce").send_all(("order.updated", order) for order in WOO_ORDERS)
    delivered = stored(api)
    assert {event["timestamp"][11:] for event in delivered["interactions"]} == {"10:15:07Z"}
    assert stored(exported) == stored(load(api, export)) == delivered
    # WooCommerce never retries, so an export is how a missed refund arrives.
    assert ("7", "TEE-S", 0, None) in lines(load(api, export.replace("501,Completed", "501,Refunded")))


def test_shopifys_product_by_webhook_is_its_export(api, new_api):
    pen = {"id": 1, "sku": None, "price": "4.00", "compare_at_price": "5.00", "option1": "Default Title"}
    pen |= {"inventory_quantity": 0, "inventory_policy": "deny"}
    plain = {"body_html": "", "product_type": "", "tags": "Gift", "options": [{"name": "Title"}], "images": []}
    products = [
        shopify_product({"S": 3, "38": 0}),
        shopify_product({}, id=71, handle="pen", title="Pen", variants=[pen], **plain),
    ]
    exported = load(new_api(), SHOPIFY_CATALOGUE)
    original = items(exported)
    for target in (api, exported):
        Sender(target, "shopify").send_all(("products/update", product) for product in products)
        assert items(target) == original
    assert on_sale(api) == {"TEE-S", "Pen"}
    small = original["TEE-S"]
    assert (small["parent_id"], small["features"]["size"], small["features"]["colour"]) == ("tee", "S", "Blue")


def test_shopifys_change_ends_a_sale_and_a_size_and_a_deletion_keeps_the_history(api):
    sender = Sender(load(api, SHOPIFY_CATALOGUE.replace(",0,deny,20.00,", ",2,deny,20.00,25.00")), "shopify")
    api.like("7", "TEE-S")
    many = shopify_product({"38": 2}, variant_gids=[{}] * 101)
    sender.send("products/update", many)
    assert on_sale(api) == {"TEE-S", "TEE-38", "Pen"}
    assert "Variant Compare At Price" not in items(api)["TEE-38"]["features"]
    sender.send("products/update", shopify_product({"38": 2}, minute=1))
    assert on_sale(api) == {"TEE-38", "Pen"}
    sender.send("products/delete", {"id": 70})
    assert (api.top("8"), lines(api, "item_id")) == (["Pen"], [("TEE-S",)])
    assert "--replace" in sender.send("products/delete", {"id": 71})["error"]


@pytest.mark.parametrize(("column", "parent", "small"), [("item_id=SKU", "TEE", "TEE-S"), ("item_id=ID", "20", "21")])
def test_woocommerces_products_and_orders_take_the_ids_of_the_imported_catalogue(api, column, parent, small):
    original = items(load(api, WOO_CATALOGUE.format(tops="Clothing > Tops"), column=column))
    sender = Sender(api, "woocommerce")
    for product in WOO_FAMILY:
        sender.send_all([("product.updated", product)])
        assert items(api) == original
    assert (original[small]["parent_id"], original[small]["features"]["size"]) == (parent, "S")
    sender.send("order.created", WOO_ORDERS[1])
    assert lines(api, "item_id") == [(small,)]


def test_woocommerces_product_by_webhook_alone_is_its_export(api, new_api):
    Sender(api, "woocommerce").send_all(("product.created", product) for product in WOO_FAMILY)
    assert items(api) == items(load(new_api(), WOO_CATALOGUE.format(tops="Tops"), column="item_id=SKU"))


def test_import_that_made_up_for_a_missed_webhook_is_not_undone_by_a_siblings_or_a_repeat(api):
    sender = Sender(api, "woocommerce")
    sender.send_all(("product.created", product) for product in WOO_FAMILY)
    load(api, WOO_CATALOGUE.format(tops="Tops").replace(",20,,TEE,Size,S", ",25,,TEE,Size,S"), column="item_id=SKU")
    renamed = woo_product(minute=1, categories=[{"name": "Shirts"}])
    sender.send_all([("product.created", WOO_FAMILY[0]), ("product.updated", renamed)])
    features = items(api)["TEE-S"]["features"]
    assert (features["price"], features["Categories"]) == (25, ["Shirts"])


def test_imported_variations_go_off_sale_with_their_parent_and_come_back_with_it(api):
    everything = on_sale(load(api, WOO_CATALOGUE.format(tops="Tops"), column="item_id=SKU"))
    sender = Sender(api, "woocommerce")
    steps = [
        ("product.deleted", {"id": 20}, set()),
        ("product.restored", woo_product(minute=1), everything),
        ("product.updated", woo_product(minute=2, status="draft"), set()),
        ("product.updated", woo_product(minute=3), everything),
        ("product.deleted", {"id": 21}, everything - {"TEE-S"}),
        ("product.updated", woo_product(minute=4, variations=[21]), everything - {"TEE-S", "Tee - M"}),
    ]
    assert everything >= {"TEE-S", "Tee - M"}
    for topic, body, expected in steps:
        sender.send_all([(topic, body)])
        assert on_sale(api) == expected, (topic, body)


def test_shopifys_refund_in_the_buyers_currency_comes_off_in_the_shops(api):
    total = {"shop_money": {"amount": "45.00"}, "presentment_money": {"amount": "90.00"}}
    order = shopify_order(1, ONE, [TEE], total_price_set=total)
    Sender(api, "shopify").send_all([("orders/create", order), ("refunds/create", shopify_refund(1, 40))])
    assert lines(api) == [(ONE, "TEE-S", 1, 20)]


@pytest.mark.one_database
def test_shopifys_test_order_counts_for_nothing(api):
    Sender(api, "shopify").send("orders/create", shopify_order(1, ONE, [TEE], test=True))
    assert lines(api) == [(ONE, "TEE-S", 0, None)]


def test_orders_line_that_a_list_led_to_stays_credited_to_it(api):
    api.like(ONE, "TEE-S", type="purchase", basket_id="#1001", recommendation_id="r1")
    Sender(api, "shopify").send("orders/create", shopify_order(1, ONE, [TEE]))
    assert lines(api, "weight", "recommendation_id") == [(2, "r1")]


CHECKOUT = {"name": "#77", "email": ONE, "created_at": "2025-03-01T10:10:00-05:00"}
BASKET = {"order_id": "o-1", "products": [{"product_id": "mug", "name": "Mug", "price": 9, "quantity": 2}]}
STORIES = {
    "shopify orders": [
        ("checkouts/update", CHECKOUT | {"line_items": [TEE | {"variant_title": "S / Blue"}]}),
        ("orders/create", shopify_order(1, "", [TEE, MUG], financial_status="pending")),
        ("orders/paid", shopify_order(1, "", [TEE, MUG])),
        ("orders/updated", shopify_order(1, ONE, [TEE], minute=1)),
        ("refunds/create", shopify_refund(1, 20)),
        ("orders/create", shopify_order(2, TWO, [MUG | {"price": "11.00"}])),
        ("customers/redact", {"shop_id": 1, "customer": {"id": 31, "email": TWO}, "orders_to_redact": [5002]}),
        ("orders/updated", shopify_order(2, "", [MUG | {"price": "11.00"}], minute=9)),
        ("orders/create", shopify_order(3, ONE, [TEE])),
        ("orders/delete", {"id": 5003}),
    ],
    "shopify products": [
        ("products/create", shopify_product({"S": 3, "M": 1, "L": 1})),
        ("products/update", shopify_product({"S": 0, "M": 0}, minute=1, title="Plain tee", tags="")),
        ("products/delete", {"id": 70}),
        ("products/create", shopify_product({"M": 4}, minute=5, id=72, handle="new-tee")),
        ("orders/create", shopify_order(1, ONE, [TEE])),
    ],
    "woocommerce": [
        ("product.created", woo_variation(21, "S", sale_price="15")),
        ("product.created", woo_variation(22, "M", sku="TEE")),
        ("product.created", woo_product()),
        ("product.updated", woo_variation(21, "S", minute=1)),
        ("product.deleted", {"id": 22}),
        ("product.updated", woo_product(minute=2, categories=[{"name": "Shirts"}], variations=[21])),
        ("order.created", woo_order(1, 7, ONE, [WOO_TEE], status="pending")),
        ("order.updated", woo_order(1, 7, ONE, [WOO_TEE], status="processing")),
        ("order.updated", woo_order(1, 7, ONE, [WOO_TEE], minute=1, refunds=[{"total": "-18.00"}])),
    ],
    "segment": [
        ("", track("Product Viewed", 1, {"product_id": "mug", "name": "Old mug", "price": 8})),
        ("", track("Order Completed", 2, BASKET)),
        ("", track("Order Completed", 3, BASKET)),
        ("", call("identify", 4, userId="7")),
        ("", track("Order Refunded", 5, {"order_id": "o-1", "total": 9}, userId="7")),
        ("", track("Product Viewed", 6, {"product_id": "mug"}, anonymousId="browser-2")),
        ("", call("identify", 7, anonymousId="browser-2", userId="8")),
        ("", {"type": "delete", "userId": "8", "timestamp": "2025-03-02T00:00:00.000Z"}),
    ],
}
ENDINGS = {
    "shopify orders": [(ONE, "TEE-S", "checkout_started", None, None), (ONE, "TEE-S", "purchase", 1, 20)],
    "shopify products": [(ONE, "TEE-S", "purchase", 2, 40)],
    "woocommerce": [("7", "TEE-S", "purchase", 1, 18)],
    "segment": [
        ("7", "mug", "Order Completed", 2, 18),
        ("7", "mug", "Order Refunded", 1, -9),
        ("7", "mug", "Product Viewed", None, None),
    ],
}
ON_SALE = {"shopify products": {"TEE-M"}, "woocommerce": {"TEE", "TEE-S"}}


@pytest.mark.parametrize("story", STORIES)
def test_deliveries_in_any_order_with_repeats_or_all_at_once_store_the_same(new_api, story):
    deliveries = STORIES[story]

    def outcome(order, send=map):
        api = new_api()
        sender = Sender(api, story.split()[0])
        list(send(lambda delivery: sender.send(*delivery), order))
        return api

    in_order = outcome(deliveries)
    assert lines(in_order, "user_id", "item_id", "type", "weight", "revenue") == ENDINGS[story]
    assert on_sale(in_order) == ON_SALE.get(story, set(items(in_order)))
    expected = stored(in_order)
    assert stored(outcome(reversed(deliveries))) == expected
    with ThreadPoolExecutor(4) as pool:
        assert stored(outcome(deliveries, pool.map)) == expected
    for seed in range(SHUFFLES):
        random = Random(f"{in_order.http.app.state.backend.db.is_sqlite} {seed}")
        order = deliveries + random.sample(deliveries, 2)
        random.shuffle(order)
        assert stored(outcome(order)) == expected, list(map(deliveries.index, order))
