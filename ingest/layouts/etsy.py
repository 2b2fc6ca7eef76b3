"""Etsy's sold order items."""

from ingest.layouts.system import System

ORDERS = System(
    marks=["listingid itemtotal"],
    # The discount is the whole order's, whether it stands on the first line or on all. `Item Total` is before it.
    columns={"order_discount": "discountamount", "paid_at": "datepaid"},
)
