"""Choosing the item that a list shows for each of its products."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.rules.resolution import Boosts, Rules
from service.recommender.sizes import Option, OwnSizes, options_of
from service.recommender.users import User
from service.state.background import paced
from service.state.costs import lazy, spend
from solver.meanings import Standing
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Ranked

_OWN = {"recently-seen": set(Standing), "buy-again": {Standing.HAS}}
"""By strategy, how a user must stand with a child for that very one to be shown. Elsewhere they have it or want it."""


class _Child(NamedTuple):
    """An item, with the options that not all its siblings have."""

    item: int
    sizes: list[Option]
    others: list[Option]


class _Merit(NamedTuple):
    """What speaks for a child, the weightiest first."""

    is_pinned: bool
    own_recency: int
    size_votes: tuple[float, ...]
    nearness_of_size: float
    boost: float
    other_votes: tuple[float, ...]
    shared_with_page: tuple[int, int]

    @property
    def essentials(self) -> tuple[object, ...]:
        """A child that is equal in these suits the user as well, and has the same score."""
        return self[:5]


class _Range(NamedTuple):
    """A product's items, those with most users first and then by id."""

    children: list[_Child]
    traits: frozenset[Option]

    @classmethod
    def of(cls, context: ServingContext, product: int) -> "_Range":
        catalogue = context.catalogue
        items = np.append(catalogue.products.children(product), product)
        spend(50 + 15 * len(items))
        users = context.model.known.child_users.take(items, mode="clip")
        in_order = items[np.lexsort((catalogue.id_ranks[items], -users))].tolist()
        options = {item: options_of(catalogue, item) for item in in_order}
        shared = frozenset.intersection(*options.values())
        children = [
            _Child(item, *([each for each in sorted(own - shared) if each.is_size == kind] for kind in (True, False)))
            for item, own in options.items()
        ]
        return cls(children, options[product])


class Children:
    """The choices of one list. It shows the child of highest `_Merit`, and of equals the one with most users."""

    def __init__(self, context: ServingContext, user: User, rules: Rules, options: RankingOptions) -> None:
        self._context = context
        self._user = user
        self._sizes = user.sizes
        self._rules = rules
        self._options = options
        self._alternatives: dict[int, list[int]] = {}

    @property
    def allowed(self) -> Mask:
        """The items that it chooses from."""
        return self._rules.passing.items

    def among(self, items: Mask) -> "Children":
        """Return the choices of the same list, were it to show only the marked items."""
        rules = self._rules._replace(passing=self._rules.passing._replace(items=self.allowed & items))
        return Children(self._context, self._user, rules, self._options)

    def of_all(self, products: Indices) -> Indices:
        return np.array(list(map(self.of, products.tolist())), np.int64) if self._sizes else products

    def of(self, product: int) -> int:
        """Return the item to show for a product that may be listed."""
        return self.alternatives(product)[0]

    def alternatives(self, product: int) -> list[int]:
        """Return that item, and then the others that would do as well."""
        if self._sizes is None:
            return [product]
        if product not in self._alternatives:
            self._alternatives[product] = self._best(product, self._sizes)
        return self._alternatives[product]

    def settle(self, product: int, item: int) -> None:
        """Show one of a product's alternatives."""
        self._alternatives[product] = [item]

    def boosted(self, scorer: Scorer) -> Scorer:
        """Return the scorer with the request's boosts, which go by the children that are shown."""
        boosts = self._rules.boosts
        if boosts is None:
            return scorer
        return _ChildBoosted(scorer, boosts, self) if self._sizes else scorer.plus(boosts.term)

    def _best(self, product: int, sizes: OwnSizes) -> list[int]:
        context = self._context
        children, traits = context.model.memo.get(("range", product), lambda: _Range.of(context, product))
        spend(10 + 5 * len(children))
        boosts = self._rules.boosts
        standings = _OWN.get(self._options.strategy, (Standing.HAS, Standing.WANTS))
        on_page = self._on_page
        merits = {
            item: _Merit(
                is_pinned=not self._pinned.isdisjoint([item, context.catalogue.products.parent_of(item)]),
                own_recency=sizes.recency(item, standings),
                size_votes=sizes.votes(own_sizes, traits),
                nearness_of_size=-sizes.distance(own_sizes),
                boost=boosts.totals[item] if boosts else 0,
                other_votes=sizes.votes(others, traits),
                shared_with_page=(len(on_page.intersection(own_sizes)), len(on_page.intersection(others))),
            )
            for item, own_sizes, others in children
            if self.allowed[item]
        }
        ranked = sorted(merits, key=merits.__getitem__, reverse=True)
        return [item for item in ranked if merits[item].essentials == merits[ranked[0]].essentials]

    @lazy
    def _pinned(self) -> set[int]:
        catalogue = self._context.catalogue
        pinned = catalogue.known([pin.item_id for pin in self._options.pins or ()])
        return set(pinned[~catalogue.are_products(pinned) | catalogue.offered[pinned]].tolist())

    @lazy
    def _on_page(self) -> set[Option]:
        catalogue = self._context.catalogue
        items = catalogue.known(self._options.item_ids or ()).tolist()
        return {option for item in items for option in options_of(catalogue, item)}


class _ChildBoosted(Scorer):
    """Searches by the most that the boosts give any child of a product, which bounds what they give the one shown."""

    def __init__(self, scorer: Scorer, boosts: Boosts, children: Children) -> None:
        super().__init__(scorer.vectors, [*scorer.terms, boosts.term])
        self._boosts = boosts
        self._children = children

    def score(self, items: Indices) -> Vector:
        return super().score(items) - self._shortfalls(items)

    def top_k(self, eligible: Eligible, k: int) -> Ranked:
        depth = k
        while True:
            bounds = super().top_k(eligible, depth)
            scores = bounds.scores - self._shortfalls(bounds.items)
            best = np.lexsort((self.vectors.id_ranks[bounds.items], -scores))[:k]
            last = len(bounds.items) - 1
            is_last_exact = last >= 0 and last == best[-1] and scores[last] == bounds.scores[last]
            if last + 1 < depth or is_last_exact or scores[best[-1]] > bounds.scores[last]:
                return Ranked(bounds.items[best], scores[best])
            depth *= 4

    def _shortfalls(self, products: Indices) -> Vector:
        shown = np.array([self._children.of(product) for product in paced(products.tolist())], np.int64)
        return self._boosts.term.scores.values[products] - self._boosts.totals[shown]
