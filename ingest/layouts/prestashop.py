"""PrestaShop's products, in the layout of its own import."""

from ingest.layouts.system import System

PRODUCTS = System(
    marks=["active01", "categoriesxyz", "tagsxyz", "pricetaxexcluded"],
    columns={
        "listed": "active01 active status visibility availablefororder0no1yes availablefororder",
        "backorders": "actionwhenoutofstock outofstockaction",
        "item_price": "pricetaxincluded pricetaxincl pricetaxexcluded pricetaxexcl",
    },
    list_mark="xyz",
)
