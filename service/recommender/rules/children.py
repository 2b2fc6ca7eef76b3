"""Choosing the item that a list shows for each of its products."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.rules.resolution import Rules
from service.recommender.sizes import Option, OwnSizes, options_of
from service.recommender.users import User
from service.state.costs import lazy, spend
from solver.numerics.arrays import Indices


class _Child(NamedTuple):
    item: int
    options: tuple[Option, ...]
    """Those that not all its siblings have."""


class _Range(NamedTuple):
    """A product's items, those with most users first and then by id."""

    children: list[_Child]
    traits: frozenset[Option]

    @classmethod
    def of(cls, context: ServingContext, product: int) -> "_Range":
        catalogue = context.catalogue
        items = np.append(catalogue.products.children(product), product)
        spend(50 + 15 * len(items))
        users = context.model.child_counts.take(items, mode="clip")
        in_order = items[np.lexsort((catalogue.id_ranks[items], -users))].tolist()
        options = {item: options_of(catalogue, item) for item in in_order}
        shared = frozenset.intersection(*options.values())
        return cls([_Child(item, tuple(sorted(own - shared))) for item, own in options.items()], options[product])


class Children:
    """Picks for one list. Among a product's children that it may show, the first of these decides:

    a pin, the boosts, the very child that the user has or wants, their size, their other options such as a colour, the
    size of the item on the page, the number of users that each child has, and its id.
    """

    def __init__(self, context: ServingContext, user: User, rules: Rules, options: RankingOptions) -> None:
        self._context = context
        self._sizes = user.sizes
        self._rules = rules
        self._options = options
        self._chosen: dict[int, int] = {}

    def of_all(self, products: Indices) -> Indices:
        return np.array(list(map(self.of, products.tolist())), np.int64) if self._sizes else products

    def of(self, product: int) -> int:
        """Return the item to show for a product that may be listed."""
        if self._sizes is None:
            return product
        if product not in self._chosen:
            self._chosen[product] = self._best(product, self._sizes)
        return self._chosen[product]

    def _best(self, product: int, sizes: OwnSizes) -> int:
        context = self._context
        children, traits = context.model.memo.get(("range", product), lambda: _Range.of(context, product))
        spend(10 + 4 * len(children))
        boosts = self._rules.boosts

        def merit(child: _Child) -> tuple[float, ...]:
            return (
                child.item in self._pinned,
                boosts.totals[child.item] if boosts else 0,
                sizes.held.get(child.item, 0),
                *sizes.votes(child.options, traits),
                len(self._sizes_on_page.intersection(child.options)),
            )

        return max((child for child in children if self._rules.passing.items[child.item]), key=merit).item

    @lazy
    def _pinned(self) -> list[int]:
        return self._context.catalogue.known([pin.item_id for pin in self._options.pins or ()]).tolist()

    @lazy
    def _sizes_on_page(self) -> set[Option]:
        catalogue = self._context.catalogue
        on_page = catalogue.known(self._options.item_ids or ()).tolist()
        return {option for item in on_page for option in options_of(catalogue, item) if option.is_size}
