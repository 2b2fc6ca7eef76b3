"""WooCommerce's export of products, the orders of its API, and those of its usual export plugins."""

from ingest.layouts.packed import members, number
from ingest.layouts.system import Computed, System


def _money_sent(refunds: str | None) -> float:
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
)
