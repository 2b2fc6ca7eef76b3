"""From how well items answer a query to the term `query`, in which every good match is far above every poor one.

    query = SCALE × (coverage + style + meaning) + what was learned + (STEP for a good match)

The scores of a personal list are log-odds, which never differ by as much as STEP. So taste orders the good matches,
and then the poor ones, but never lifts one of these above one of those.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from service.recommender.search.meaning import CLOSE, Meaning
from service.recommender.search.votes import Learned
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices, Mask, Vector
from solver.scoring.matching import WordMatches

SCALE = 10.0
STEP = 100.0
GOOD_WITHIN = 0.12
"""Of the best coverage. Another form of a word is within it, and a word that is not in the title is not."""
ENOUGH = 10
"""With so many good matches, an item that lacks one of the words is no match."""
LEAST_SHARE = 0.3
"""Nor is one that has less of the best coverage."""
MEANING_WEIGHT = 0.25
STANDS_IN_FROM = 0.5
MOST_STOOD_IN = 0.75
"""Closeness above the first makes up for what an item lacks of the words, but for no more than this share of it."""

_Columns = TypeVar("_Columns", WordMatches, "Graded")


class Graded(NamedTuple):
    """The items that match, in no order."""

    items: Indices
    coverage: Vector
    """Of a product's children, those with most are shown."""
    scores: Vector
    """Without the step."""
    is_good: Mask

    @classmethod
    def of(cls, found: WordMatches, catalogue: Catalogue, closeness: Vector | None = None) -> "Graded":
        """Closeness in meaning orders the items that have the words, and stands in for those that an item lacks."""
        items, coverage, style, words, is_whole = found
        cover = coverage
        if closeness is not None:
            cover = coverage + np.maximum(1 - coverage, 0) * MOST_STOOD_IN * np.clip(closeness - STANDS_IN_FROM, 0, 1)
            style = style + MEANING_WEIGHT * np.maximum(closeness, 0)
        best = cover.max(initial=0)
        is_good = cover >= best - GOOD_WITHIN
        is_good &= words >= words[cover == best].max(initial=0)
        is_kept = is_good | is_whole
        if not has_enough(catalogue, items[is_good]):
            is_kept |= cover >= LEAST_SHARE * min(best, 1)
            if closeness is not None:
                is_kept |= closeness >= CLOSE
        kept = np.flatnonzero(is_kept)
        return cls(items[kept], coverage[kept], SCALE * (cover[kept] + style[kept]), is_good[kept])

    @classmethod
    def with_meaning(cls, found: WordMatches, catalogue: Catalogue, meaning: Meaning, allowed: Mask) -> "Graded":
        """Only where few items have all the words is the whole catalogue compared with the query."""
        is_covered = found.coverage >= 1 - GOOD_WITHIN
        if meaning.has_every_word and has_enough(catalogue, found.items[found.is_whole & is_covered]):
            kept = np.flatnonzero(found.is_whole | is_covered)
            found = WordMatches._make(column[kept] for column in found)
        else:
            found = _padded(found, meaning.close_items(allowed))
        closeness = meaning.closeness(found.items)
        # An item that is not embedded yet is taken to be as close as those that have the same words.
        is_alike = ~np.isnan(closeness) & (found.coverage >= found.coverage.max(initial=0) - GOOD_WITHIN)
        usual = np.median(closeness[is_alike]) if is_alike.any() else 0
        return cls.of(found, catalogue, np.where(np.isnan(closeness), usual * found.coverage.clip(max=1), closeness))

    def after_learning(self, learned: Learned, catalogue: Catalogue, allowed: Mask) -> "Graded":
        """What people chose gains by their votes. If it is their answer, it counts as a good match does."""
        answers = learned.products[learned.is_answer]
        members = np.concatenate([answers, *map(catalogue.products.children, answers.tolist())])
        items, coverage, scores, is_good = _padded(self, members[allowed[members]])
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


def _padded(columns: _Columns, items: Indices) -> _Columns:
    """Return some matches with more items, which have none of the words."""
    more: Indices = np.setdiff1d(items, columns.items)
    padded: list[Any] = [np.append(columns.items, more), *(np.pad(each, (0, len(more))) for each in columns[1:])]
    return type(columns)(*padded)
