"""Which products the placements have shown."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from service.findings.counts import Period
from service.state.background import paced
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Mask
from store.impressions.lists import newest_lists
from store.sql.datasets import Dataset

MAX_LISTS = 200_000


class Shown(NamedTuple):
    """What the newest lists of a period held."""

    products: Mask
    lists: int
    places: int
    """The lists' lengths, summed."""

    @classmethod
    def read(cls, connection: Connection, dataset: Dataset, catalogue: Catalogue, period: Period) -> "Shown":
        item_ids: set[str] = set()
        lists = 0
        places = 0
        for listed in paced(newest_lists(connection, dataset, period.start, MAX_LISTS)):
            item_ids.update(listed)
            lists += 1
            places += len(listed)
        products = np.zeros(len(catalogue), bool)
        products[catalogue.products_of(list(item_ids))] = True
        return cls(products, lists, places)
