"""PrestaShop's products and their combinations, in the layouts of its own import."""

from ingest.layouts.packed import options_as_json
from ingest.layouts.system import Computed, System
from store.domain.kinds import Kind

_OPTIONS = "attributenametypeposition valuevalueposition"


def _members(cell: str | None) -> list[str]:
    """Of `Blue:0, 16GB:1`, the names."""
    return [name for member in (cell or "").split(",") if (name := member.partition(":")[0].strip())]


def _options(attributes: str | None, values: str | None) -> str | None:
    return options_as_json(dict(zip(_members(attributes), _members(values), strict=False)))


def _combination_id(product: str | None, reference: str | None, values: str | None) -> str | None:
    """The file has no ids of combinations, and a reference is optional."""
    return (reference or "").strip() or (product and "-".join([product.strip().removesuffix(".0"), *_members(values)]))


PRODUCTS = System(
    marks=["active01", "categoriesxyz", "tagsxyz", "pricetaxexcluded"],
    columns={
        "listed": "active01 active status visibility availablefororder0no1yes availablefororder",
        "backorders": "actionwhenoutofstock outofstockaction",
        "item_price": "pricetaxincluded pricetaxincl pricetaxexcluded pricetaxexcl",
    },
    list_mark="xyz",
)

COMBINATIONS = System(
    marks=[f"productid reference {_OPTIONS}"],
    kind=Kind.ITEMS,
    columns={"parent_id": "productid", "stock": "quantity"},
    computed=[
        Computed("item_id", "productid reference valuevalueposition", _combination_id),
        Computed("features", _OPTIONS, _options),
    ],
    list_mark="xyz",
)
