"""Choosing the item that a list shows for each of its products."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.rules.resolution import Rules
from service.recommender.users import User
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.meanings import Standing
from solver.numerics.arrays import Indices
from store.features.columns import category

MOST_CHOICES = 30
"""A user's size is read from so many of their latest children."""
_RECENCY = 0.9
"""Each earlier choice counts this much of the one after it, since people change size."""
_VOTES = {
    Standing.HAS: (1, 0, 0),
    Standing.RATED: (1, 0, 0),
    Standing.GAVE_BACK: (-1, 0, 0),
    Standing.WANTS: (0, 1, 0),
    Standing.LOOKED: (0, 0, 1),
}
"""What was kept or sent back outranks any number of carts, and a cart any number of views."""
_SIZE = re.compile("size|größe|grösse|groesse|taille|talla|taglia|maat|tamanho|storlek|rozmiar|размер|サイズ|尺码")

Option = tuple[str, str]
"""A feature's name and its value, in lower case."""
Votes = tuple[float, ...]


class _Choice(NamedTuple):
    """A child that the user has turned to."""

    votes: Votes
    traits: frozenset[Option]
    """Those of its product."""


class Children:
    """Picks for one list. Of a product's children that may be listed, the first of these decides:

    a pin, the boosts, the very child that the user has or wants, their size, their other options such as a colour, the
    number of users that each child has, and its id.
    """

    def __init__(self, context: ServingContext, user: User, rules: Rules, pinned: Collection[str]) -> None:
        self._context = context
        self._catalogue = context.catalogue
        self._user = user
        self._rules = rules
        self._pinned = pinned
        self._chosen: dict[int, int] = {}

    def of_all(self, products: Indices) -> Indices:
        return np.array(list(map(self.of, products.tolist())), np.int64) if self._catalogue.products else products

    def of(self, product: int) -> int:
        """Return the item to show for a product that may be listed."""
        if product not in self._chosen:
            self._chosen[product] = self._best(product)
        return self._chosen[product]

    def _best(self, product: int) -> int:
        catalogue = self._catalogue
        if not len(children := catalogue.products.children(product)):
            return product
        spend(20 + 10 * len(children))
        items = np.append(children, product)
        items = items[self._rules.passing.items[items]]
        boosts = self._rules.boosts.totals[items] if self._rules.boosts else np.zeros(len(items))
        is_pinned = [catalogue.ids[item] in self._pinned for item in items.tolist()]
        preferences = self._preferences(product, items.tolist())
        popularity = self._context.model.child_counts.take(items, mode="clip")
        ranks = zip(is_pinned, boosts, preferences, popularity, -catalogue.id_ranks[items], items.tolist(), strict=True)
        return max(ranks)[-1]

    def _preferences(self, product: int, items: list[int]) -> list[Votes]:
        """A choice counts double for each trait that its product shares with this one, as shirts are not trousers."""
        if len(items) == 1 or not self._choices:
            return [()] * len(items)
        traits = _options(self._catalogue, product)
        options = [_options(self._catalogue, item) for item in items]
        votes = defaultdict[Option, list[Votes]](list)
        for option in frozenset.union(*options) - frozenset.intersection(*options):
            for choice in self._choices.get(option, ()):
                closeness = 2.0 ** len(choice.traits & traits)
                votes[option].append(tuple(closeness * vote for vote in choice.votes))

        def preference(item: int, own: frozenset[Option]) -> Votes:
            voted = sorted(own & votes.keys())
            sizes = _total([vote for option in voted if _SIZE.search(option[0]) for vote in votes[option]])
            others = _total([vote for option in voted if not _SIZE.search(option[0]) for vote in votes[option]])
            return self._own.get(item, 0), *sizes, *others

        return list(map(preference, items, options))

    @cached_property
    def _own(self) -> dict[int, float]:
        """The children that the user has or wants, the latest highest."""
        standings = self._user.children
        held = [child for child, standing in standings.items() if standing in (Standing.HAS, Standing.WANTS)]
        return {child: place for place, child in enumerate(held, 1)}

    @cached_property
    def _choices(self) -> dict[Option, list[_Choice]]:
        standings = self._user.children
        # A long run of views must not push out the purchases.
        latest = sorted((child for child in standings if standings[child] in _VOTES), key=self._is_more_than_a_look)
        latest = latest[-MOST_CHOICES:]
        spend(10 * len(latest))
        products = self._catalogue.products.of(np.array(latest, np.int64)).tolist()
        found = defaultdict(list)
        for age, (child, product) in enumerate(zip(reversed(latest), reversed(products), strict=True)):
            votes = tuple(_RECENCY**age * vote for vote in _VOTES[standings[child]])
            choice = _Choice(votes, _options(self._catalogue, product))
            for option in _options(self._catalogue, child):
                found[option].append(choice)
        return found

    def _is_more_than_a_look(self, child: int) -> bool:
        return self._user.children[child] != Standing.LOOKED


def _options(catalogue: Catalogue, item: int) -> frozenset[Option]:
    single = ((name, value) for name, value in catalogue.features_of(item).items() if not isinstance(value, list))
    return frozenset((name.casefold(), category(value).casefold()) for name, value in single)


def _total(votes: list[Votes]) -> Votes:
    return tuple(map(sum, zip((0, 0, 0), *votes, strict=True)))
