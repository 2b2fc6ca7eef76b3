"""WooCommerce's export of products, the orders of its API, and those of its usual export plugins."""

from ingest.columns.matching import named
from ingest.columns.system import System
from ingest.reshape.inner_values import add_column, members, number
from ingest.tables.cache import TextTable


def _add_refunds(table: TextTable) -> None:
    """The API lists an order's refunds, each with a negative total."""
    for refunds in named(table.columns, ["refunds"])[:1]:
        add_column(table, "refunds.total", _money_sent, refunds)


def _money_sent(refunds: str | None) -> float:
    return sum(abs(number(refund.get("total"))) for refund in members(refunds))


ORDERS = System(
    marks=["itemcost emailbilling", "quantityrefund", "datecreatedgmt lineitemsquantity", "billingemail ordertotal"],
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
    add_columns=_add_refunds,
)

PRODUCTS = System(
    marks=["visibilityincatalog", "regularprice published"],
    columns={"listed": "published visibilityincatalog status poststatus", "item_price": "price regularprice"},
)
