"""The product feeds of Google Merchant Center, and Meta's catalogues, which have the same attributes."""

from ingest.layouts.system import System

FEED = System(
    marks=[
        *("id imagelink", "id itemgroupid", "id salepriceeffectivedate"),
        *("id title price availability", "id title price link", "id title price expirationdate"),
    ],
    # Its `availability_date` is when a preorder will be sent. The item is for sale before that.
    columns={"available_until": "expirationdate"},
    lists="additionalimagelink promotionid",
    optional_fields=[
        *("parent_id", "available_until", "features.item_group_id", "features.availability_date"),
        *("features.sale_price", "features.sale_price_effective_date", "features.promotion_id"),
        *(f"features.custom_label_{number}" for number in range(5)),
    ],
)
