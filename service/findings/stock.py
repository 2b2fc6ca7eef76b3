"""Which items are out of stock."""

import numpy as np
import pyarrow as pa

from ingest.columns.charges import is_named_as_charge
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices


def sold_out_as(catalogue: Catalogue, time: float) -> Indices:
    """Return, for each item, what would have to be restocked for it, or −1.

    That is its product if none of the product's items is left, and otherwise the item itself. What is hidden or out of
    season was withdrawn on purpose, and is not sold out.
    """
    products = catalogue.products
    items = np.arange(len(catalogue))
    is_withdrawn = products.below(catalogue.hidden | catalogue.seasons.out_of_season(time, len(catalogue)))
    is_out = catalogue.stored & ~products.is_parent(len(catalogue)) & products.below(catalogue.withheld) & ~is_withdrawn
    is_all_out = products.with_any(is_out) & ~catalogue.listed
    return np.where(is_all_out[products.of(items)], products.of(items), np.where(is_out, items, -1))


def without_charges(catalogue: Catalogue, items: list[int]) -> list[int]:
    """Leave out fees and shipping. An import marks them as not available, but there is nothing to restock."""
    products = catalogue.products.of(np.array(items, np.int64)).tolist()
    ids = pa.array([catalogue.ids[product] for product in products], pa.string())
    titles = pa.array([catalogue.product_title(product) for product in products], pa.string())
    are_charges = is_named_as_charge(ids, titles).to_pylist()
    return [item for item, is_charge in zip(items, are_charges, strict=True) if not is_charge]
