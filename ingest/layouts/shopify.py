"""Shopify's exports of orders and products, the orders of its Admin API, and its webhooks as rows of those exports.

A webhook does not say whether stock is tracked. It is taken to be if the export said so, or once the product has had
any. The Admin API's JSON has other ids for buyers and items than the export and the webhooks.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import AliasPath, Field

from ingest.layouts.packed import members, number
from ingest.layouts.payloads import Payload, Reference, Row
from ingest.layouts.system import Computed, System
from store.domain.records import Timestamp

TRACKER = "Variant Inventory Tracker"


def _money_sent(refunds: str | list[dict[str, Any]] | None) -> float:
    payments = (payment for refund in members(refunds) for payment in members(refund.get("transactions")))
    return sum(number(payment.get("amount")) for payment in payments if payment.get("status") in (None, "success"))


def _quantity_refunded(line_id: str | None, refunds: str | None) -> float:
    lines = (line for refund in members(refunds) for line in members(refund.get("refund_line_items")))
    return sum(number(line.get("quantity")) for line in lines if str(line.get("line_item_id")) == line_id)


ORDERS = System(
    marks=["name lineitemname", "name lineitemsku", "lineitemsquantity financialstatus"],
    columns={
        "line_discount": "lineitemdiscount totaldiscount",
        # The order's discount includes those of its lines and of shipping. The subtotal is what is left for the lines.
        "total_discount": "discountamount totaldiscounts",
        "order_net": "subtotal subtotalprice",
        "order_refund": "refundedamount refundsamount",
        "shipping": "shipping totalshippingpricesetshopmoneyamount",
        "owed": "outstandingbalance totaloutstanding",
        "kept_quantity": "currentquantity",
        "void": "cancelledat test",
    },
    # The API lists an order's refunds, each with the lines that came back and the money that was sent.
    computed=[
        Computed("refunds.amount", "refunds", _money_sent),
        Computed("line_items.quantity_refunded", "lineitemsid refunds", _quantity_refunded),
    ],
)

PRODUCTS = System(
    marks=["handle title", "urlhandle title", "handle variantsku"],
    names={"handle": "handle urlhandle"},
    lists="tags",
    columns={
        "listed": "status published publishedononlinestore",
        "stock": "variantinventoryqty inventoryquantity",
        "tracked": "variantinventorytracker inventorytracker",
        "backorders": "variantinventorypolicy continuesellingwhenoutofstock",
    },
)


class _Transaction(Payload):
    amount: float
    status: str | None = None


class Refund(Reference):
    """The body of `refunds/create`, and a member of an order's `refunds`."""

    order_id: int | None = None
    transactions: tuple[_Transaction, ...] = ()

    @property
    def amount(self) -> float:
        """In the currency that the buyer paid in."""
        return _money_sent([self.model_dump(mode="json")])


class _Money(Payload):
    amount: float = 0


class _InBothCurrencies(Payload):
    shop_money: _Money = _Money()
    presentment_money: _Money = _Money()


class _OrderLine(Payload):
    name: str
    sku: str | None = None
    vendor: str | None = None
    quantity: int
    price: str
    total_discount: str | None = None


class Order(Reference):
    """The body of `orders/updated` and its like."""

    name: str
    email: str | None = None
    created_at: Timestamp
    updated_at: Timestamp
    cancelled_at: Timestamp | None = None
    test: bool = False
    financial_status: str | None = None
    currency: str | None = None
    subtotal_price: str | None = None
    total_price: str | None = None
    total_discounts: str | None = None
    total_outstanding: str | None = None
    total_price_set: _InBothCurrencies = _InBothCurrencies()
    total_shipping_price_set: _InBothCurrencies = _InBothCurrencies()
    line_items: list[_OrderLine]
    refunds: tuple[Refund, ...] = ()

    @property
    def changed_at(self) -> float:
        return self.updated_at.timestamp()

    def rows(self, refunds: Mapping[str, float]) -> list[Row]:
        """As in `orders_export.csv`, which knows a buyer by e-mail and an item by SKU. `refunds` are amounts by id."""
        total = self.total_price_set
        rate = total.shop_money.amount / total.presentment_money.amount if total.presentment_money.amount else 1
        order = {
            "Name": self.name,
            "Email": self.email,
            "Financial Status": self.financial_status,
            "Currency": self.currency,
            "Subtotal": self.subtotal_price,
            "Shipping": self.total_shipping_price_set.shop_money.amount,
            "Total": self.total_price,
            "Discount Amount": self.total_discounts,
            "Created at": self.created_at,
            "Cancelled at": self.cancelled_at,
            "Refunded Amount": round(sum(refunds.values()) * rate, 2),
            "Outstanding Balance": self.total_outstanding,
            "Test": self.test,
        }
        return [
            {
                **order,
                "Lineitem quantity": line.quantity,
                "Lineitem name": line.name,
                "Lineitem price": line.price,
                "Lineitem sku": line.sku,
                "Lineitem discount": line.total_discount,
                "Vendor": line.vendor,
            }
            for line in self.line_items
        ]


class _CheckoutLine(Payload):
    product_id: int | None = None
    title: str
    variant_title: str | None = None
    sku: str | None = None


class Checkout(Payload):
    """The body of `checkouts/update`. Unlike a cart, a checkout may say whose it is."""

    name: str
    email: str | None = None
    created_at: Timestamp
    line_items: list[_CheckoutLine]

    def rows(self) -> list[Row]:
        return [
            {
                "Name": self.name,
                "Email": self.email,
                "Created at": self.created_at,
                "Event type": "checkout_started",
                "Lineitem name": " - ".join(filter(None, [line.title, line.variant_title])),
                "Lineitem sku": line.sku,
            }
            for line in self.line_items
            if self.email and line.product_id
        ]


class Redaction(Payload):
    """The body of `customers/redact`."""

    email: str | None = Field(None, validation_alias=AliasPath("customer", "email"))
    orders_to_redact: tuple[int, ...] = ()


class _Option(Payload):
    name: str


class _Image(Payload):
    id: int | None = None
    src: str


class _Variant(Payload):
    updated_at: Timestamp | None = None
    sku: str | None = None
    barcode: str | None = None
    price: str | None = None
    compare_at_price: str | None = None
    option1: str | None = None
    option2: str | None = None
    option3: str | None = None
    image_id: int | None = None
    inventory_quantity: int | None = None
    inventory_policy: str | None = None
    inventory_management: str | None = "unknown"
    """Recent versions of the API leave it out. None says that stock is not counted."""


class Product(Reference):
    """The body of `products/update` and `products/create`."""

    handle: str
    title: str
    updated_at: Timestamp
    published_at: Timestamp | None = None
    status: str | None = None
    body_html: str | None = None
    vendor: str | None = None
    product_type: str | None = None
    tags: str | None = None
    options: tuple[_Option, ...] = Field((), max_length=3)
    images: tuple[_Image, ...] = ()
    variants: list[_Variant]
    variant_gids: tuple[Payload, ...] = ()

    @property
    def changed_at(self) -> float:
        """A change of stock may move only its variant's time."""
        return max([self.updated_at, *filter(None, (variant.updated_at for variant in self.variants))]).timestamp()

    @property
    def has_stock(self) -> bool:
        return any((variant.inventory_quantity or 0) > 0 for variant in self.variants)

    @property
    def is_whole(self) -> bool:
        """Only the first hundred variants are sent in full."""
        return len(self.variants) >= len(self.variant_gids)

    def rows(self, *, counts_stock: bool) -> list[Row]:
        """As in `products_export.csv`, where only a product's first row has what its variants share."""
        shared = {
            "Title": self.title,
            "Body (HTML)": self.body_html,
            "Vendor": self.vendor,
            "Type": self.product_type,
            "Tags": self.tags,
            "Published": self.published_at is not None,
            **{f"Option{place} Name": option.name for place, option in enumerate(self.options, 1)},
            "Status": self.status,
        }
        images = {image.id: image.src for image in self.images if image.id}
        trackers = {"unknown": "shopify" if counts_stock else None}
        return [
            {
                "Handle": self.handle,
                **({} if place else shared),
                "Option1 Value": variant.option1,
                "Option2 Value": variant.option2,
                "Option3 Value": variant.option3,
                "Variant SKU": variant.sku,
                TRACKER: trackers.get(variant.inventory_management or "", variant.inventory_management),
                "Variant Inventory Qty": variant.inventory_quantity,
                "Variant Inventory Policy": variant.inventory_policy,
                "Variant Price": variant.price,
                "Variant Compare At Price": variant.compare_at_price,
                "Variant Barcode": variant.barcode,
                "Image Src": self.images[place].src if place < len(self.images) else None,
                "Variant Image": images.get(variant.image_id or 0),
            }
            for place, variant in enumerate(self.variants)
        ]
