"""Invented webhooks in the senders' documented shapes, signed as each sender signs them."""

import base64
import hmac
import json

SECRET = "the-secret-of-the-tests"


class Sender:
    """A source of a dataset, from the sender's side."""

    def __init__(self, api, kind, name="shop"):
        self.api = api
        self.kind = kind
        self.path = f"/sources/{name}"
        api.call("PUT", self.path, {"kind": kind, "secret": SECRET})

    def headers(self, content, topic="", secret=SECRET):
        sha256 = base64.b64encode(hmac.digest(secret.encode(), content, "sha256")).decode()
        return {
            "segment": {"X-Signature": hmac.digest(secret.encode(), content, "sha1").hex()},
            "rudderstack": {"Authorization": f"Bearer {secret}"},
            "shopify": {"X-Shopify-Hmac-Sha256": sha256, "X-Shopify-Topic": topic},
            "woocommerce": {"X-WC-Webhook-Signature": sha256, "X-WC-Webhook-Topic": topic},
        }[self.kind]

    def post(self, content, headers):
        return self.api.http.post(f"{self.api.root}{self.path}/events", content=content, headers=headers)

    def send(self, topic, body):
        """Return the receipt of a delivery that is answered with 200."""
        content = as_sent(body)
        reply = self.post(content, self.headers(content, topic))
        assert reply.status_code == 200, reply.text
        return reply.json()

    def send_all(self, deliveries):
        errors = [self.send(*delivery)["error"] for delivery in deliveries]
        assert not any(errors), errors

    def status(self):
        return self.api.get(self.path)


def as_sent(body):
    return json.dumps(body, separators=(",", ":"), ensure_ascii=False).encode(errors="backslashreplace")


def stored(api):
    """All that a dataset holds of events, users and items."""
    return {kind: api.get(f"/{kind}", limit=1000)[kind] for kind in ("interactions", "users", "items")}


def lines(api, *fields):
    events = api.get("/interactions", limit=1000)["interactions"]
    return [tuple(map(event.get, fields or ("user_id", "item_id", "weight", "revenue"))) for event in events]


def items(api):
    return {item["item_id"]: item for item in api.get("/items", limit=1000)["items"]}


def shopify_line(name, sku, quantity, price, **fields):
    line = {"id": len(name), "product_id": 70, "variant_id": 71, "title": name.partition(" - ")[0], "name": name}
    return line | {"sku": sku, "vendor": "Fernhill", "quantity": quantity, "price": f"{price:.2f}", **fields}


def shopify_refund(number, amount, order=1):
    payment = {"kind": "refund", "status": "success", "amount": f"{amount:.2f}"}
    return {"id": 800 + number, "order_id": 5000 + order, "transactions": [payment], "refund_line_items": []}


def shopify_order(number, email, line_items, *, minute=0, discount=0, **fields):
    """An order of the day `number` in March, as it was so many minutes after it was placed."""
    subtotal = sum(line["quantity"] * float(line["price"]) for line in line_items) - discount
    return {
        "id": 5000 + number,
        "name": f"#{1000 + number}",
        "email": email,
        "customer": {"id": 31, "email": email, "first_name": "Buyer"} if email else None,
        "created_at": f"2025-03-{number:02}T10:15:07-05:00",
        "updated_at": f"2025-03-{number:02}T10:{15 + minute}:07-05:00",
        "cancelled_at": None,
        "test": False,
        "financial_status": "paid",
        "currency": "EUR",
        "subtotal_price": f"{subtotal:.2f}",
        "total_discounts": f"{discount:.2f}",
        "total_shipping_price_set": {"shop_money": {"amount": "5.00", "currency_code": "EUR"}},
        "total_price": f"{subtotal + 5:.2f}",
        "total_outstanding": "0.00",
        "line_items": line_items,
        "refunds": [],
    } | fields


def shopify_product(sizes, *, minute=0, **fields):
    """A tee, with the stock of each size."""
    time = f"2025-02-01T09:{minute:02}:00-05:00"
    variants = [
        {"id": 700 + place, "sku": f"TEE-{size}", "price": "20.00", "compare_at_price": None, "updated_at": time}
        | {"option1": size, "option2": "Blue", "option3": None, "inventory_quantity": stock, "inventory_policy": "deny"}
        for place, (size, stock) in enumerate(sizes.items())
    ]
    return {
        "id": 70,
        "handle": "tee",
        "title": "Tee",
        "body_html": "<p>Soft, and plain.</p>",
        "vendor": "Fernhill",
        "product_type": "Top",
        "tags": "Cotton, Summer",
        "status": "active",
        "published_at": "2025-01-01T09:00:00-05:00",
        "updated_at": time,
        "options": [{"name": "Size", "position": 1}, {"name": "Colour", "position": 2}],
        "images": [{"id": 1, "src": "https://example.com/tee.jpg"}],
        "variants": variants,
        "variant_gids": [{"admin_graphql_api_id": f"gid://shopify/ProductVariant/{each['id']}"} for each in variants],
    } | fields


def woo_line(name, sku, quantity, total, product_id=11, variation_id=0):
    line = {"id": len(name), "name": name, "product_id": product_id, "variation_id": variation_id, "sku": sku}
    return line | {"quantity": quantity, "total": f"{total:.2f}", "price": total / quantity}


def woo_order(number, customer_id, email, line_items, *, minute=0, **fields):
    """An order of the day `number` in March, in a shop that is an hour ahead of UTC."""
    return {
        "id": 500 + number,
        "number": str(500 + number),
        "status": "completed",
        "currency": "EUR",
        "date_created": f"2025-03-{number:02}T11:15:07",
        "date_created_gmt": f"2025-03-{number:02}T10:15:07",
        "date_modified_gmt": f"2025-03-{number:02}T10:{15 + minute}:07",
        "shipping_total": "5.00",
        "total": f"{sum(float(line['total']) for line in line_items) + 5:.2f}",
        "customer_id": customer_id,
        "billing": {"first_name": "Buyer", "email": email},
        "line_items": line_items,
        "refunds": [],
    } | fields


def woo_product(*, minute=0, **fields):
    return {
        "id": 20,
        "parent_id": 0,
        "type": "variable",
        "name": "Tee",
        "sku": "TEE",
        "status": "publish",
        "catalog_visibility": "visible",
        "date_modified_gmt": f"2025-02-01T09:{minute:02}:00",
        "description": "",
        "regular_price": "",
        "sale_price": "",
        "stock_status": "instock",
        "stock_quantity": None,
        "categories": [{"id": 3, "name": "Tops", "slug": "tops"}, {"id": 4, "name": "Odds &amp; ends", "slug": "odds"}],
        "tags": [],
        "images": [],
        "attributes": [{"id": 1, "name": "Size", "variation": True, "options": ["S", "M"]}],
        "variations": [21, 22],
    } | fields


def woo_variation(product_id, size, **fields):
    own = {"id": product_id, "parent_id": 20, "type": "variation", "name": f"Tee - {size}", "sku": f"TEE-{size}"}
    own |= {"regular_price": "20", "categories": [], "attributes": [{"name": "Size", "option": size}], "variations": []}
    return woo_product(**own | fields)


def call(kind, minute, **fields):
    """A call of Segment's or RudderStack's, whose id follows from its minute."""
    common = {"messageId": f"m-{minute}", "timestamp": f"2025-03-01T10:{minute:02}:00.000Z", "anonymousId": "browser-1"}
    return {"type": kind, "context": {"library": {"name": "analytics.js"}, "ip": "192.0.2.1"}} | common | fields


def track(event, minute, properties, **fields):
    return call("track", minute, event=event, properties=properties, **fields)
