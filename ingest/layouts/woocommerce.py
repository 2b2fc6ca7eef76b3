"""WooCommerce's export of products, the orders of its API and export plugins, and its webhooks as rows of exports."""

from collections.abc import Iterable, Mapping
from html import unescape
from typing import Any

from ingest.layouts.packed import members, number
from ingest.layouts.payloads import Payload, Reference, Row
from ingest.layouts.system import Computed, System
from store.domain.records import Timestamp

_PUBLISHED = {"publish": 1, "private": 0}
_DRAFT = -1
_IN_STOCK = {"instock": 1, "outofstock": 0, "onbackorder": "backorder"}
_SHARED = "Type", "Published", "Visibility in catalog", "Short description", "Description", "In stock?"
_LISTS = "Categories", "Tags", "Images"


def _money_sent(refunds: str | list[dict[str, Any]] | None) -> float:
    return sum(abs(number(refund.get("total"))) for refund in members(refunds))


ORDERS = System(
    marks=["itemcost emailbilling", "quantityrefund", "datecreatedgmt lineitemsquantity", "billingemail ordertotal"],
    names={
        "quantity": "quantityrefund",
        "unit_price": "itemcost",
        "timestamp": "datecreatedgmt",
        "order_status": "poststatus",
        # Its database writes `wc-refunded`.
        "status_prefix": "wc",
    },
    columns={
        # A line's cost and total are after coupons.
        "discount": "",
        "line_discount": "",
        "order_discount": "",
        "total_discount": "",
        "kept_quantity": "quantityrefund",
        "order_refund": "orderrefundamount refundedtotal refundstotal",
        "shipping": "ordershippingamount shippingtotal",
    },
    # The API lists an order's refunds, each with a negative total.
    computed=[Computed("refunds.total", "refunds", _money_sent)],
)

PRODUCTS = System(
    marks=["visibilityincatalog", "regularprice published"],
    names={"title": "posttitle", "parent": "postparent", "listed": "poststatus"},
    columns={"listed": "published visibilityincatalog status poststatus", "item_price": "price regularprice"},
    lists="categories tags",
)


class _OrderLine(Payload):
    name: str
    sku: str | None = None
    product_id: int = 0
    variation_id: int = 0
    quantity: float
    total: str

    @property
    def cost(self) -> float:
        """That of one unit after coupons, to as many places as the shop's money has."""
        return round(number(self.total) / (self.quantity or 1), len(self.total.partition(".")[2]))


class _Billing(Payload):
    email: str | None = None


class _Refund(Payload):
    total: str


class Order(Reference):
    """The body of `order.updated` and its like."""

    number: str
    status: str
    date_created_gmt: Timestamp
    date_modified_gmt: Timestamp
    customer_id: int = 0
    billing: _Billing = _Billing()
    currency: str | None = None
    total: str | None = None
    shipping_total: str | None = None
    line_items: list[_OrderLine]
    refunds: tuple[_Refund, ...] = ()

    @property
    def changed_at(self) -> float:
        return self.date_modified_gmt.timestamp()

    def rows(self, *, by_id: bool) -> list[Row]:
        """As the plugin Advanced Order Export writes them. It knows an item by its SKU, unless it is given `by_id`."""
        order = {
            "Order Number": self.number,
            "Order Status": self.status,
            "Order Date": self.date_created_gmt,
            "Customer User ID": self.customer_id,
            "Email (Billing)": self.billing.email,
            "Order Currency": self.currency,
            "Order Shipping Amount": self.shipping_total,
            "Order Refund Amount": _money_sent([refund.model_dump() for refund in self.refunds]),
            "Order Total Amount": self.total,
        }
        return [
            {
                **order,
                **({"Product Id": line.variation_id or line.product_id or None} if by_id else {}),
                "SKU": line.sku,
                "Item Name": unescape(line.name),
                "Quantity": line.quantity,
                "Item Cost": line.cost,
            }
            for line in self.line_items
        ]


class _Term(Payload):
    name: str


class _Image(Payload):
    src: str


class _Attribute(_Term):
    option: str | None = None
    options: tuple[str, ...] = ()


class Product(Reference):
    """The body of `product.updated` and its like. A variation comes by itself, as a product with a `parent_id`."""

    parent_id: int = 0
    type: str
    name: str
    sku: str | None = None
    status: str
    date_modified_gmt: Timestamp | None = None
    """A new draft may have none."""
    catalog_visibility: str | None = None
    short_description: str | None = None
    description: str | None = None
    stock_status: str | None = None
    stock_quantity: float | None = None
    sale_price: str | None = None
    regular_price: str | None = None
    categories: tuple[_Term, ...] = ()
    tags: tuple[_Term, ...] = ()
    images: tuple[_Image, ...] = ()
    attributes: tuple[_Attribute, ...] = ()
    variations: tuple[int, ...] = ()

    @property
    def changed_at(self) -> float:
        return self.date_modified_gmt.timestamp() if self.date_modified_gmt else 0

    @property
    def root_id(self) -> int:
        """Its parent's id if it is a variation, and else its own."""
        return self.parent_id if self.type == "variation" else self.id

    def row(self, parent: Row | None, stored_categories: Iterable[str]) -> Row:
        """As in the export of products. That has a category's whole path, and a webhook only its name."""
        paths = {path.rpartition(" > ")[2]: path for path in stored_categories}
        categories = (unescape(category.name) for category in self.categories)
        is_variation = self.root_id != self.id
        parent_sku = parent["SKU"] if parent and is_variation else None
        row: Row = {
            "ID": self.id,
            "Type": self.type,
            # A variation with no SKU is sent with its parent's.
            "SKU": None if self.sku == parent_sku else self.sku,
            "Name": unescape(self.name),
            "Published": _PUBLISHED.get(self.status, _DRAFT),
            "Visibility in catalog": self.catalog_visibility,
            "Short description": self.short_description,
            "Description": self.description,
            "In stock?": _IN_STOCK.get(self.stock_status or ""),
            "Stock": self.stock_quantity,
            "Sale price": self.sale_price,
            "Regular price": self.regular_price,
            "Categories": _listed(paths.get(name, name) for name in categories),
            "Tags": _listed(unescape(tag.name) for tag in self.tags),
            "Images": _listed(image.src for image in self.images),
            "Parent": (parent_sku or f"id:{self.parent_id}") if is_variation else None,
        }
        for place, attribute in enumerate(self.attributes, 1):
            row[f"Attribute {place} name"] = unescape(attribute.name)
            row[f"Attribute {place} value(s)"] = _listed(map(unescape, attribute.options or [attribute.option or ""]))
        return row


def imported_row(product_id: int, sku: str | None, title: str | None, features: Mapping[str, Any]) -> Row:
    """The row from which an item was imported, as far as it bears on the other items of its product."""
    return {
        "ID": product_id,
        "SKU": sku,
        "Name": title,
        **{name: features.get(name) for name in _SHARED},
        **{name: _listed(as_list(features.get(name))) for name in _LISTS},
        "Parent": None,
    }


def as_list(feature: Any) -> list[str]:
    """The members of a stored feature that may be one value, several or none."""
    return [str(member) for member in (feature if isinstance(feature, list) else [feature]) if member is not None]


def _listed(values: Iterable[str]) -> str:
    return ", ".join(value.replace(",", r"\,") for value in values)
