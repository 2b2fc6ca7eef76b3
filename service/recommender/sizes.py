"""A user's own size and colours, as the children that they have turned to show them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from service.state.catalogue import Catalogue
from service.state.costs import lazy, spend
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
_LETTER_SIZES = {size: place for place, size in enumerate(["xxs", "xs", "s", "m", "l", "xl", "xxl", "3xl", "4xl"])}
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
        # Other numbers are prices and stock, which say nothing of a shopper.
        if isinstance(value, str) or (isinstance(value, int | float) and _SIZE.search(name.casefold()))
    )


@lru_cache(maxsize=1024)
def _on_scale(size: str) -> tuple[str, float] | None:
    """Return the scale that a size is on, and its place there."""
    if size in _LETTER_SIZES:
        return "letters", _LETTER_SIZES[size]
    found = re.fullmatch(r"(\D*)(\d{1,6}(?:\.\d)?)(\D*)", size)
    return (found[1] + found[3], float(found[2])) if found else None


class OwnSizes:
    """What one user's events say of which child suits them."""

    def __init__(self, catalogue: Catalogue, events: Events, rules: TypeRules) -> None:
        """The events' pairs are items, and not their products."""
        by_item = fold(events, rules)
        standings = dict(zip(by_item.pairs.tolist(), map(Standing, by_item.standings.tolist()), strict=True))
        order = np.lexsort((catalogue.id_ranks[events.pairs], np.nan_to_num(events.times, nan=-np.inf)))
        latest_first = dict.fromkeys(events.pairs[order[::-1]].tolist())
        children = [item for item in latest_first if catalogue.products.parent_of(item) >= 0]
        self._own = {child: (standings[child], len(children) - age) for age, child in enumerate(children)}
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
        return 120 * len(self._own) + 500 * len(self._choices)

    def recency(self, child: int, standings: Collection[Standing]) -> int:
        """Return a number that is highest for the user's latest child, and zero unless they stand so with this one."""
        standing, recency = self._own.get(child, (Standing.NONE, 0))
        return recency if standing in standings else 0

    def votes(self, options: Iterable[Option], traits: frozenset[Option]) -> tuple[float, ...]:
        """Return the votes for some of a child's options, tier by tier.

        A choice counts double for each trait that its product shares with this one, since shirts are not trousers.
        """
        votes = [0.0] * _TIERS
        for option in options:
            for tier, weight, theirs in self._choices.get(option, ()):
                votes[tier] += weight * 2 ** len(theirs & traits)
        return tuple(votes)

    def distance(self, sizes: Iterable[Option]) -> float:
        """Return how far some sizes are from the user's usual ones, where they are on one scale."""
        usual = self._usual
        places = ((size.name, found) for size in sizes if (found := _on_scale(size.value)))
        return sum(abs(place - usual.get((name, scale), place)) for name, (scale, place) in places)

    @lazy
    def _usual(self) -> dict[tuple[str, str], float]:
        votes = {option: self.votes([option], frozenset()) for option in self._choices if option.is_size}
        liked = [size for own, size in sorted(zip(votes.values(), votes, strict=True)) if own > (0,) * _TIERS]
        return {(size.name, found[0]): found[1] for size in liked if (found := _on_scale(size.value))}
