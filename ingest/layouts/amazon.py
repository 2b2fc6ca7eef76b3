"""Amazon's order reports for sellers, and the public sets of its reviews."""

from ingest.layouts.system import System

ORDERS = System(
    marks=["quantitypurchased", "amazonorderid"],
    names={"order": "amazonorderid", "quantity": "quantitypurchased", "sku": "sellersku"},
    prices_whole_lines=True,
)

# The catalogue lists parents, and a review names both.
REVIEWS = System(names={"child_item": "asin", "parent_item": "parentasin"})
