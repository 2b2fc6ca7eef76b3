"""Which items are out of stock."""

import numpy as np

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
