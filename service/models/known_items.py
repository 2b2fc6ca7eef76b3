"""The items that a model was trained on, and which of a later catalogue's products each of its rows serves."""

from typing import NamedTuple

import numpy as np

from service.models.loaded_model import LoadedModel
from service.state.background import paced
from service.state.catalogue import Catalogue
from service.state.numbering import Numbering
from solver.numerics.arrays import Indices
from solver.scoring.binding import Binding


class KnownItems(NamedTuple):
    """A model's rows in the dataset's numbering, in which −1 is none."""

    items: Indices
    """The item that has each row's id."""
    users: Indices
    """Of each row."""
    revision: int
    """That of the dataset which it was trained on."""
    heirs: Indices | None = None
    """Each row's child with the most users."""
    child_users: Indices = np.zeros(1, np.int32)
    """By item. The last is zero, and stands for all later items."""

    @classmethod
    def of(cls, loaded: LoadedModel, numbering: Numbering) -> "KnownItems":
        rows = loaded.snapshot.items
        known = cls(numbering.find(paced(rows.ids.ids())), rows.counts, loaded.revision)
        if not (children := loaded.snapshot.children):
            return known
        items = numbering.find(paced(children.ids.ids()))
        best = _best_of_each(children.rows, np.argsort(-children.counts, kind="stable"))
        heirs = np.full(len(rows.counts), -1)
        heirs[children.rows[best]] = items[best]
        return known._replace(heirs=heirs, child_users=Binding.of(items).by_item(children.counts))

    def products_in(self, catalogue: Catalogue) -> Indices:
        """Return the product that each row serves. One that training knew as several takes the best known."""
        # An item that was deleted and made again has the id of one that the model knows, and nothing else of it.
        is_remade = catalogue.stored & (catalogue.deleted_revisions > self.revision)
        remade = np.flatnonzero(is_remade & ~catalogue.products.is_parent(len(catalogue)))
        items = np.where(np.isin(self.items, remade), -1, self.items) if len(remade) else self.items
        if self.heirs is not None:
            # A parent's id may change, as a shop's handle does.
            items = np.where(catalogue.has(items), items, self.heirs)
        elif not catalogue.products:
            return items
        products = catalogue.products.of(items)
        chosen = _best_of_each(products, np.lexsort((products != items, -self.users)))
        served = np.full(len(items), -1)
        served[chosen] = products[chosen]
        return served


def _best_of_each(groups: Indices, best_first: Indices) -> Indices:
    return best_first[np.unique(groups[best_first], return_index=True)[1]]
