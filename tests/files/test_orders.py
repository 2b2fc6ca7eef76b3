"""What an order's lines come to: which are items, how many were kept, and what was paid."""

import json
import random

import pytest

from ingest.imports import check_table

ORDERS = "order_id,customer_id,date,sku,qty,price"
SHOPIFY = (
    "Name,Email,Financial Status,Subtotal,Shipping,Total,Discount Amount,Refunded Amount,Outstanding Balance,"
    "Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Lineitem discount\n"
)


def sold(files, content, **options):
    """Each record's item, quantity and revenue."""
    content = content if isinstance(content, str) else "\n".join(map(json.dumps, content))
    return [tuple(map(record.get, ("item_id", "weight", "revenue"))) for record in files.read(content, **options)]


def order_with(columns, first, second=None):
    """An order for 2 of a at 10 and 1 of b at 30, with further cells on each line."""
    lines = f"1,ann,2025-03-01,a,2,10,{first}", f"1,ann,2025-03-01,b,1,30,{first if second is None else second}"
    return "\n".join([f"{ORDERS},{columns}", *lines])


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        ("order_id,user,sku\n1,a,x", "upload", "purchase"),
        ("user,sku,qty,price\na,x,1,2", "upload", "purchase"),
        ("user,sku,purchase_date\na,x,2025-03-01", "upload", "purchase"),
        ("user,sku\na,x", "orders_2025.csv", "purchase"),
        ("order_id,user,sku,type\n1,a,x,line_item", "upload", "purchase"),
        ("patron_id,item_id,transaction_id\na,x,1", "upload", "loan"),
        ("patron_id,item_id,action\na,x,Check-in", "upload", "return"),
        ("order_id,user,sku,type\n1,a,x,Bowl", "upload", "purchase"),
        ("order_id,user,sku,transaction_type\n1,a,x,cash", "upload", "purchase"),
        ("order_id,user,sku,transaction_type\n1,a,x,Return", "upload", "Return"),
        ("transaction_id,member_id,book_id,due_date,status\n1,a,x,2025-03-01,Returned", "upload", "loan"),
        ("user,Book Id,My Rating,Exclusive Shelf\na,1,0,to-read", "upload", "to-read"),
        ("user,sku\na,x", "borders.csv", None),
        ("user_id,item_id,basket_id\na,x,1", "upload", None),
        ("order_id,user,sku,rating\n1,a,x,4", "upload", None),
    ],
)
def test_the_type_that_a_file_with_none_speaks_for(files, content, name, kind):
    assert files.column("type", content, name=name) == [kind]


def test_lines_of_one_item_add_up_wherever_they_stand(files, small_blocks, monkeypatch):
    monkeypatch.setattr("ingest.records.partitions.ROWS_PER_PARTITION", 25)
    lines = [f"{order},u{order % 7},2025-03-01,a,{units},2" for order in range(40) for units in (1, 2)]
    random.Random(0).shuffle(lines)
    records = files.read("\n".join([ORDERS, *lines]))
    assert [(record["weight"], record["revenue"]) for record in records] == [(3, 6)] * 40
    assert len({(record["user_id"], record["timestamp"]) for record in records}) == 40


def test_lines_with_no_quantity_count_one_each_but_other_repeats_are_corrections(files):
    assert sold(files, "order_id,user,sku\n1,a,x\n1,a,x\n1,a,y") == [("x", 2, None), ("y", None, None)]
    assert sold(files, "user,sku,type,qty\na,x,cart,1\na,x,cart,2") == [("x", 1, None), ("x", 2, None)]


@pytest.mark.parametrize(
    ("content", "first", "second"),
    [
        (order_with("order_discount", 5), (2, 18), (1, 27)),
        (order_with("discount_amount", 5, ""), (2, 18), (1, 27)),
        (order_with("discount_amount", 5, 0), (2, 15), (1, 30)),
        (order_with("discount_amount", 26, 0), (2, 0), (1, 24)),
        (order_with("Discount", 0.2, 0), (2, 16), (1, 30)),
        (order_with("discount", "10%"), (2, 18), (1, 27)),
        (order_with("discount_pct", 50, 10), (2, 10), (1, 27)),
        (order_with("discount", "SPRING"), (2, 20), (1, 30)),
        (order_with("line_total,discount", "15,5", "30,0"), (2, 15), (1, 30)),
        (order_with("line_total,total_discount", "18,5", "27,5"), (2, 18), (1, 27)),
        (order_with("line_discount,order_discount", "10,4", "0,4"), (2, 9), (1, 27)),
        (order_with("refunded_amount", 10), (1, 10), (1, 30)),
        (order_with("refunded_amount", 30, ""), (2, 20), (0, None)),
        (order_with("refunded_amount", 5), (2, 18), (1, 27)),
        (order_with("refunded_amount", 56), (0, None), (0, None)),
        (order_with("refunded_amount", 3, 0), (2, 17), (1, 30)),
        (order_with("total_refunded,shipping,order_total", "12,5,65"), (1, 10), (1, 30)),
        (order_with("qty_refunded,total_refunded", "1,10", "0,10"), (1, 10), (1, 30)),
        (order_with("status", "wc-cancelled", ""), (0, None), (0, None)),
        (order_with("status", "Pending payment"), (2, None), (1, None)),
        (order_with("status,payment_status", "pending,paid"), (2, 20), (1, 30)),
        (order_with("item_status", "Cancelled", ""), (0, None), (1, 30)),
        (order_with("cancelled_at", "0000-00-00"), (2, 20), (1, 30)),
        (order_with("returned", "no", "yes"), (2, 20), (0, None)),
        (order_with("status", "closed"), (2, 20), (1, 30)),
    ],
)
def test_revenue_is_what_was_paid_and_the_weight_what_was_kept(files, content, first, second):
    assert sold(files, content) == [("a", *first), ("b", *second)]


@pytest.mark.parametrize(
    ("order", "line_discount", "revenue"),
    [
        pytest.param("paid,16,5,21,4,0,0", 4, 16, id="the order's discount includes the line's"),
        pytest.param("paid,20,5,20,5,0,0", 0, 20, id="free shipping"),
        pytest.param("paid,20,0,15,5,0,0", 0, 15, id="a subtotal before the discount"),
        pytest.param("partially_paid,20,5,25,0,0,12.5", 0, 10, id="a deposit"),
        pytest.param("pending,20,5,25,0,0,25", 0, None, id="not paid yet"),
    ],
)
def test_shopifys_totals(files, order, line_discount, revenue):
    assert sold(files, f"{SHOPIFY}#1,a@example.com,{order},2,Mug,10,M,{line_discount}") == [("M", 2, revenue)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        pytest.param(
            "Order ID,Buyer,Listing ID,Quantity,Price,Item Total,Discount Amount,Date Paid\n"
            "1,a,x,2,10,20,5,03/14/2025\n1,a,y,1,30,30,0,03/14/2025\n2,a,z,1,30,30,0,",
            [("x", 2, 18), ("y", 1, 27), ("z", 1, None)],
            id="Etsy",
        ),
        pytest.param(
            "Order Number,Email (Billing),SKU,Quantity (- Refund),Item Cost,Cart Discount Amount,Order Refund Amount,"
            "Order Total Amount\n1,a@example.com,x,1,9,2,9,18\n"
            "2,a@example.com,y,1,9,0,4,9\n3,a@example.com,z,0,9,0,9,9",
            [("x", 1, 9), ("y", 1, 5), ("z", 0, None)],
            id="WooCommerce's plugin",
        ),
        pytest.param(
            "increment_id,customer_id,status,sku,qty_ordered,qty_refunded,qty_canceled,price,row_total,discount_amount,"
            "parent_item_id\n1,a,complete,x,4,1,1,10,40,4,\n1,a,complete,x,4,0,0,0,0,0,7\n2,a,closed,y,1,0,0,10,10,0,",
            [("x", 2, 18), ("y", 0, None)],
            id="Magento",
        ),
        pytest.param(
            "Item,Qty,Price Point Name,Gross Sales,Discounts,Net Sales,Transaction ID,Customer ID\n"
            "Mug,2,Regular,$18.00,-$2.00,$16.00,T1,a\nCustom Amount,1,,$5.00,-$2.00,$3.00,T1,a",
            [("Mug", 2, 16)],
            id="Square",
        ),
        pytest.param(
            "amazon-order-id,buyer-email,sku,quantity,item-price,item-promotion-discount,item-status\n"
            "1,a@example.com,x,2,18,3,Shipped\n1,a@example.com,y,0,,,Cancelled",
            [("x", 2, 15), ("y", 0, None)],
            id="Amazon",
        ),
        pytest.param(
            [
                {"id": 1, "email": "a@example.com", "financial_status": "partially_refunded", "total_discounts": "5.00"}
                | {"subtotal_price": "45.00", "test": False}
                | {
                    "line_items": [
                        {"id": n, "sku": sku, "quantity": n, "price": "10.00"} for n, sku in [(2, "x"), (3, "y")]
                    ]
                }
                | {
                    "refunds": [
                        {
                            "refund_line_items": [{"line_item_id": 3, "quantity": 1}],
                            "transactions": [{"amount": "9.00"}],
                        }
                    ]
                }
            ],
            [("x", 2, 18), ("y", 2, 18)],
            id="Shopify's API",
        ),
        pytest.param(
            [
                {"id": 1, "customer_id": 7, "date_created_gmt": "2025-03-01T10:15:00", "discount_total": "2.00"}
                | {"line_items": [{"product_id": 11, "quantity": 2, "price": 9, "total": "18.00"}]}
                | {"refunds": [{"total": "-9.00"}]}
            ],
            [("11", 1, 9)],
            id="WooCommerce's API",
        ),
        pytest.param(
            [
                {"type": "track", "event": "Order Completed", "messageId": "m", "userId": "a"}
                | {
                    "properties": {
                        "order_id": "1",
                        "discount": 2.5,
                        "products": [{"sku": "x", "price": 10, "quantity": 2}],
                    }
                }
            ],
            [("x", 2, 17.5)],
            id="Segment",
        ),
        pytest.param(
            [
                {"event_name": "purchase", "user_pseudo_id": "a", "ecommerce": {"transaction_id": "1"}}
                | {"items": [{"item_id": "x", "price": 9, "discount": 1, "quantity": 2}]}
            ],
            [("x", 2, 18)],
            id="GA4",
        ),
    ],
)
def test_each_system_takes_off_its_discounts_and_refunds_once(files, content, expected):
    assert sold(files, content) == expected


@pytest.mark.parametrize(
    ("sku", "name", "is_item"),
    [
        ("", "Tip", False),
        ("", "Tip (15%)", False),
        ("", "Late fee", False),
        ("POST", "POSTAGE", False),
        ("C2", "CARRIAGE", False),
        ("10023", "Standard Shipping", False),
        ("ROUTEINS10", "Route Package Protection", False),
        ("SHIPPING", "", False),
        ("", "Versandkosten", False),
        ("9780571", "Delivery", True),
        ("CUE-TIP-9", "Tip", True),
        ("", "Felt tip", True),
        ("", "Shipping box", True),
        ("", "Coffee", True),
    ],
)
def test_tips_fees_and_shipping_are_no_items(files, sku, name, is_item):
    report = check_table(files.open(f"order_id,user,sku,item_name,qty,price\n1,a,x,Mug,1,9\n1,a,{sku},{name},1,3"))
    assert (len(report.preview), report.items_described, report.skipped) == (1 + is_item, 1 + is_item, 1 - is_item)


def test_a_column_may_say_which_lines_are_charges_and_a_discounts_line_lowers_the_others(files):
    content = "order_id,user,type,sku,qty,price\n1,a,product,x,2,10\n1,a,shipping,,1,5\n1,a,coupon,SPRING,1,-2"
    assert sold(files, content) == [("x", 2, 18)]


def test_an_order_that_a_tracker_tells_of_twice_counts_once(files):
    def purchase(time):
        lines = [{"item_id": "x", "price": 9, "quantity": 1}] * 2
        return {"event_name": "purchase", "user_pseudo_id": "a", "event_timestamp": time, "order_id": 1, "items": lines}

    [record] = files.read("\n".join(json.dumps(purchase(time)) for time in (1_700_000_009, 1_700_000_000) * 2))
    assert (record["weight"], record["revenue"], record["timestamp"]) == (2, 18, 1_700_000_000 * 10**6)
    flat = "event_id,event,user,order_id,sku,qty\n" + "e1,purchase,a,1,x,1\n" * 2
    assert sold(files, flat) == [("x", 1, None)]


@pytest.mark.parametrize(
    ("content", "currencies"),
    [
        (order_with("Currency", "eur", ""), ["EUR", "EUR"]),
        ("user,sku,qty,price\na,x,1,9.50 CHF\na,y,1,R$ 9", ["CHF", "BRL"]),
        ("user,sku,qty,price\na,x,1,$9", [None]),
        ("user,sku,qty,price\na,x,1,$9\na,y,1,¥900", ["USD", "JPY"]),
        ("user,sku,event,price,currency\na,x,view,9,EUR\na,x,buy,9,EUR", [None, "EUR"]),
        (
            '{"event_name": "purchase", "user_pseudo_id": "a", "items": [{"item_id": "x", "price": 9}], '
            '"event_params": [{"key": "currency", "value": {"int_value": null, "string_value": "SEK"}}]}',
            ["SEK"],
        ),
    ],
)
def test_the_currency_comes_from_a_column_or_from_the_amounts(files, content, currencies):
    assert files.column("currency", content) == currencies


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ("user,item,Event ID\na,x,1\nb,x,2", ["1", "2"]),
        ("user,item,event_id\na,x,1\nb,x,1", [None, None]),
        ("amplitude_id,user_id,item_id,event_type,event_id,$insert_id\n1,a,x,view,1,i", ["i"]),
    ],
)
def test_an_events_id_is_one_that_users_do_not_share(files, content, ids):
    assert files.column("event_id", content) == ids


def test_a_trackers_app_and_page_are_never_the_item(files):
    assert files.read("app_id,collector_tstamp,event,domain_userid,url\nshop,2025-03-01,page_view,d1,/") == []
