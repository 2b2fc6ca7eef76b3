"""What a search learns from those who made it before: the products that they went on to choose."""

import time
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.search.choices import Votes, key_of
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.dataset_settings import DAY

HALF_LIFE = 60 * DAY
"""Counted back from the query's newest vote."""
PRIOR_VOTES = 0.5
"""What every product is taken to have."""
MIN_USERS = 3
MIN_SHARE = 0.25
"""With this share of the leader's votes, and `MIN_USERS`, a product is a good match whatever its words."""
_FREE_CHOICES = 5
"""A user who chooses more products after one query has only this many votes to spread over them."""


class Learned(NamedTuple):
    """The products that several people chose after a query, in rising order."""

    products: Indices
    users: Indices
    gains: Vector
    """The logarithm of how much likelier each is than a product that nobody chose."""
    is_answer: Mask

    @classmethod
    def of(cls, catalogue: Catalogue, votes: Votes) -> "Learned":
        """Each product's weightiest vote is left out, so that one visitor alone changes nothing."""
        spend(200 + len(votes) / 2)
        votes = votes[catalogue.has(votes["item"])]
        products = catalogue.products.of(votes["item"])
        times = np.minimum(votes["time"], time.time())
        ages = np.nan_to_num(np.fmax.reduce(times, initial=-np.inf) - times)
        weights = votes["weight"] * 0.5 ** (ages / HALF_LIFE)
        order = np.lexsort((-weights, votes["user"], products))
        kept = order[(np.diff(products[order], prepend=-1) != 0) | (np.diff(votes["user"][order], prepend=-1) != 0)]
        _, voters, choices = np.unique(votes["user"][kept], return_inverse=True, return_counts=True)
        weights = weights[kept] * np.minimum(1, _FREE_CHOICES / choices[voters])
        distinct, firsts, users = np.unique(products[kept], return_index=True, return_counts=True)
        totals = np.add.reduceat(weights, firsts) - np.maximum.reduceat(weights, firsts) if len(kept) else weights
        chosen = (users > 1) & catalogue.listed[distinct]
        totals = totals[chosen]
        is_answer = (users[chosen] >= MIN_USERS) & (totals >= max(MIN_SHARE * totals.max(initial=0), 1))
        return cls(distinct[chosen], users[chosen], np.log1p(totals / PRIOR_VOTES), is_answer)

    def users_of(self, product: int) -> int:
        return int(self.users[self.products == product].sum())


def learned_of(context: ServingContext, query: str, until: float | None) -> Learned | None:
    """No vote counts that is later than `until`."""
    choices = context.state.search.choices(context.dataset)
    votes = choices.after(query) if choices else None
    if votes is None or len(votes) < 2:
        return None
    catalogue = context.catalogue
    if until is not None:
        learned = Learned.of(catalogue, votes[~(votes["time"] > until)])
        return learned if len(learned.products) else None
    # The result holds on to the votes, so no others can take their id.
    learned, _ = catalogue.memo.get(("votes", key_of(query)), lambda: (Learned.of(catalogue, votes), votes), id(votes))
    return learned if len(learned.products) else None
