"""Magento's export of products, and the lines of its orders."""

from ingest.columns.system import System

PRODUCTS = System(
    marks=["productonline", "attributesetcode"],
    # `product_online` is 2 for a product that is disabled. One with variants has a `qty` of 0 while it is in stock.
    columns={"listed": "productonline visibility status", "stock": "isinstock"},
)

ORDERS = System(
    marks=["qtyordered", "incrementid grandtotal"],
    columns={
        "line_discount": "discountamount",
        "returned_quantity": "qtyrefunded qtycanceled",
        # The size or colour that was chosen has a second line, with the same SKU and quantity.
        "parent_line": "parentitemid",
    },
    # An order is closed by a credit memo for all of it.
    void_statuses=["closed"],
)
