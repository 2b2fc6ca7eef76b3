"""Magento's export of products, and the lines of its orders."""

from ingest.layouts.system import System

PRODUCTS = System(
    marks=["productonline", "attributesetcode"],
    # A product has a further row, with its translations, for each store view.
    names={"store_view": "storeviewcode", "children": "configurablevariations"},
    # `product_online` is 2 for a product that is disabled. One with variants has a `qty` of 0 while it is in stock.
    columns={"listed": "productonline visibility status", "stock": "isinstock"},
)

ORDERS = System(
    marks=["qtyordered", "incrementid grandtotal"],
    names={"order": "incrementid", "quantity": "qtyordered", "gross_line_total": "rowtotal"},
    columns={
        "line_discount": "discountamount",
        "returned_quantity": "qtyrefunded qtycanceled",
        # The size or colour that was chosen has a second line, with the same SKU and quantity.
        "parent_line": "parentitemid",
    },
    # An order is closed by a credit memo for all of it.
    void_statuses=["closed"],
)
