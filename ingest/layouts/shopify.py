"""Shopify's exports of orders and products, and the orders of its Admin API."""

from ingest.layouts.packed import members, number
from ingest.layouts.system import Computed, System


def _money_sent(refunds: str | None) -> float:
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
    columns={
        "listed": "status published publishedononlinestore",
        "stock": "variantinventoryqty inventoryquantity",
        "tracked": "variantinventorytracker inventorytracker",
        "backorders": "variantinventorypolicy continuesellingwhenoutofstock",
    },
)
