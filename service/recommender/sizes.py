"""A user's own size and colours, as the children that they have turned to show them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.meanings import Standing
from solver.models.data import TypeRules
from store.domain.feedback import Events, fold
from store.features.columns import category

MOST_CHOICES = 30
"""They are read from so many of the user's latest children."""
_RECENCY = 0.9
"""Each earlier choice counts this much of the one after it, since people change size."""
_VOTES = {
    Standing.HAS: (0, 1),
    Standing.RATED: (0, 1),
    Standing.GAVE_BACK: (0, -1),
    Standing.WANTS: (1, 1),
    Standing.LOOKED: (2, 1),
}
"""Each standing's tier and sign. What was kept or sent back outranks any number of carts, and a cart any of views."""
_TIERS = 3
_SIZE = re.compile("size|größe|grösse|groesse|taille|talla|taglia|maat|tamanho|storlek|rozmiar|размер|サイズ|尺码")


class Option(NamedTuple):
    """A feature's name and its value, in lower case."""

    name: str
    value: str
    is_size: bool


class _Choice(NamedTuple):
    tier: int
    weight: float
    traits: frozenset[Option]
    """Those of its product."""


def options_of(catalogue: Catalogue, item: int) -> frozenset[Option]:
    return frozenset(
        Option(name.casefold(), category(value).casefold(), bool(_SIZE.search(name.casefold())))
        for name, value in catalogue.features_of(item).items()
        if not isinstance(value, list)
    )


class OwnSizes:
    """What one user's events say of which child suits them."""

    def __init__(self, catalogue: Catalogue, events: Events, rules: TypeRules) -> None:
        """The events' pairs are items, and not their products."""
        by_item = fold(events, rules)
        standings = dict(zip(by_item.pairs.tolist(), map(Standing, by_item.standings.tolist()), strict=True))
        order = np.lexsort((catalogue.id_ranks[events.pairs], np.nan_to_num(events.times, nan=-np.inf)))
        latest_first = dict.fromkeys(events.pairs[order[::-1]].tolist())
        children = [item for item in latest_first if catalogue.products.parent_of(item) >= 0]
        held = [child for child in reversed(children) if standings[child] in (Standing.HAS, Standing.WANTS)]
        self.held = {child: place for place, child in enumerate(held, 1)}
        """The children that the user has or wants, the latest highest."""
        voting = (child for child in children if standings[child] in _VOTES)
        # A long run of views must not push out the purchases.
        latest = sorted(voting, key=lambda child: standings[child] == Standing.LOOKED)[:MOST_CHOICES]
        products = catalogue.products.of(np.array(latest, np.int64)).tolist()
        spend(15 * len(latest))
        self._choices: dict[Option, list[_Choice]] = defaultdict(list)
        for age, (child, product) in enumerate(zip(latest, products, strict=True)):
            tier, sign = _VOTES[standings[child]]
            choice = _Choice(tier, sign * _RECENCY**age, options_of(catalogue, product))
            for option in options_of(catalogue, child):
                self._choices[option].append(choice)

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return 70 * len(self.held) + 500 * len(self._choices)

    def votes(self, options: Iterable[Option], traits: frozenset[Option]) -> list[float]:
        """Return the votes for a child's size, tier by tier, and then those for its other options.

        A choice counts double for each trait that its product shares with this one, since shirts are not trousers.
        """
        votes = [0.0] * 2 * _TIERS
        for option in options:
            for tier, weight, theirs in self._choices.get(option, ()):
                votes[tier if option.is_size else _TIERS + tier] += weight * 2 ** len(theirs & traits)
        return votes
