"""Square's item details, and its item library."""

from ingest.layouts.system import System

SALES = System(
    marks=["pricepointname", "grosssales netsales eventtype"],
    columns={"line_kind": "itemizationtype", "discount": "discounts"},
)

ITEMS = System(
    marks=["token itemname variationname"],
    # `Square Online Item Visibility` is "unavailable" for all that is sold over the counter alone.
    columns={"listed": "sellable", "withdrawn": "archived"},
)
