"""From how well items answer a query to the term `query`, in which every good match is far above every poor one.

    query = SCALE × (coverage + style + meaning) + what was learned + (STEP for a good match)

The scores of a personal list are log-odds, which never differ by as much as STEP. So taste orders the good matches,
and then the poor ones, but never lifts one of these above one of those.
"""

from typing import NamedTuple

import numpy as np

from service.recommender.search.votes import Learned
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.matching import WordMatches

SCALE = 10.0
STEP = 100.0
GOOD_WITHIN = 0.12
"""Of the best coverage. Another form of a word is within it, and a word that is not in the title is not."""
ENOUGH = 20
"""With so many good matches, an item that lacks one of the words is no match."""
LEAST_SHARE = 0.3
"""Nor is one that has less of the best coverage."""


class Graded(NamedTuple):
    """The items that match, in no order."""

    items: Indices
    coverage: Vector
    """Of a product's children, those with most are shown."""
    scores: Vector
    """Without the step."""
    is_good: Mask

    @classmethod
    def of(cls, found: WordMatches, catalogue: Catalogue) -> "Graded":
        items, coverage, style, words, is_whole = found
        best = coverage.max(initial=0)
        is_good = coverage >= best - GOOD_WITHIN
        is_good &= words >= words[coverage == best].max(initial=0)
        is_kept = is_good | is_whole
        if not has_enough(catalogue, items[is_good]):
            is_kept |= coverage >= LEAST_SHARE * min(best, 1)
        kept = np.flatnonzero(is_kept)
        return cls(items[kept], coverage[kept], SCALE * (coverage[kept] + style[kept]), is_good[kept])

    def plus(self, items: Indices) -> "Graded":
        """Return them with some more items, which have none of the words."""
        more = np.setdiff1d(items, self.items)
        padded = (np.pad(column, (0, len(more))) for column in self[1:])
        return Graded._make([np.append(self.items, more), *padded])

    def after_learning(self, learned: Learned, catalogue: Catalogue, allowed: Mask) -> "Graded":
        """What people chose gains by their votes. If it is their answer, it counts as a good match does."""
        answers = learned.products[learned.is_answer]
        members = np.concatenate([answers, *map(catalogue.products.children, answers.tolist())])
        items, coverage, scores, is_good = self.plus(members[allowed[members]])
        products = catalogue.products.of(items)
        places = learned.products.searchsorted(products).clip(max=len(learned.products) - 1)
        was_chosen = learned.products[places] == products
        is_answer = was_chosen & learned.is_answer[places]
        usual = np.median(scores[is_good]) if is_good.any() else SCALE
        scores = np.where(is_answer & ~is_good, np.maximum(scores, usual), scores) + was_chosen * learned.gains[places]
        return Graded(items, coverage, scores, is_good | is_answer)


def has_enough(catalogue: Catalogue, items: Indices) -> bool:
    if len(items) < ENOUGH or not catalogue.products:
        return len(items) >= ENOUGH
    return bool(np.count_nonzero(np.bincount(catalogue.products.of(items))) >= ENOUGH)
