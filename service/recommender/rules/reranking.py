"""From the exact ranking to the page that is served: caps, diversity, pins, promotions, the offset and exploration."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from service.recommender.options import RankingOptions
from service.recommender.rules.caps import Caps, top_k_within_caps
from service.recommender.rules.exploration import items_to_explore, places_to_explore
from service.recommender.rules.pool import Pool
from service.recommender.rules.promotions import with_promotions
from service.recommender.rules.resolution import Rules
from service.state.costs import spend
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.topk import Ranked

MAX_VARIED = 2_000
"""The most items that a varied list is chosen from."""
_NOTHING = Ranked(np.zeros(0, np.int64), np.zeros(0))


class Group(NamedTuple):
    """A run of a page's products that have one value of a feature."""

    value: Any
    size: int


class Page(NamedTuple):
    """The products that are served, the item that is shown for each, and the products that a rule placed."""

    ranked: Ranked
    shown: Indices
    pinned: frozenset[int] = frozenset()
    promoted: frozenset[int] = frozenset()
    explored: frozenset[int] = frozenset()
    groups: Sequence[Group] = ()

    @property
    def has_placed(self) -> bool:
        return bool(self.pinned or self.promoted or self.explored)


def rerank(pool: Pool, caps: Caps, rules: Rules, pins: Mapping[int, int], options: RankingOptions) -> Page:
    """Return one page of the list. `pins` holds a product for each pinned position, counted from 0."""
    end = options.offset + options.k
    if not (pins or rules.promotions or options.explore):
        ranked = _best(pool, caps, (), end, options)
        ranked = ranked.at(slice(options.offset, None)) if options.offset else ranked
        return Page(ranked, pool.children.of_all(ranked.items))

    pinned = list(pins.values())
    pool = pool.without(pinned)
    free = end - sum(position < end for position in pins)
    best = _best(pool, caps, pinned, free, options) if options.diversity or not rules.promotions else _NOTHING
    listed = best.items.tolist()
    promoted: set[int] = set()
    if rules.promotions:
        listed, promoted = with_promotions(pool, caps.counter(pinned), rules.promotions, pins, end, listed)
    listed = _with_pins(listed, pins)[:end]
    explored: list[int] = []
    if options.explore and len(listed) == end:
        listed, explored = _with_exploration(pool, caps, listed, {*pinned, *promoted}, options)
    page = listed[options.offset :]
    # A promotion may show another item of a product, with other boosts.
    scores = {} if rules.promotions else dict(zip(best.items.tolist(), best.scores.tolist(), strict=True))
    placed = [item for item in page if item not in scores]
    scores |= zip(placed, pool.scorer.score(np.array(placed, np.int64)).tolist(), strict=True)
    ranked = Ranked(np.array(page, np.int64), np.array([scores[item] for item in page]))
    shown = pool.children.of_all(ranked.items)
    return Page(ranked, shown, frozenset(pinned), frozenset(promoted), frozenset(explored))


def _best(pool: Pool, caps: Caps, pinned: Sequence[int], k: int, options: RankingOptions) -> Ranked:
    """Return the top k within the caps, or with `diversity` a varied k of a longer list."""
    if not k:
        return _NOTHING
    size = max(k, min(max(10 * k, 100), MAX_VARIED)) if options.diversity else k
    spend(size * (10 if caps else 2))
    best = top_k_within_caps(pool, caps.counter(pinned), size) if caps else pool.scorer.top_k(pool.eligible, size)
    if not options.diversity:
        return best
    good = pool.of_good_matches().eligible.selection.allowed[best.items]
    varied = best.at(slice(min(np.count_nonzero(good) or len(good), MAX_VARIED)))
    spend(k * (10 + len(varied.items) / 20))
    model = pool.context.model
    vectors = model.vectors.take(varied.items) - model.loaded.origin(model.snapshot.items)
    order = [*diversify(varied.scores, vectors, k, options.diversity), *range(len(varied.items), len(best.items))]
    return best.at(order[:k])


def _with_pins(items: list[int], pins: Mapping[int, int]) -> list[int]:
    """A pin beyond the end of a short list follows its last item."""
    for position in sorted(pins):
        items.insert(position, pins[position])
    return items


def _with_exploration(
    pool: Pool, caps: Caps, listed: list[int], fixed: Collection[int], options: RankingOptions
) -> tuple[list[int], list[int]]:
    """Give the places of the page's weakest items to others, spread over the page. Return the list, and those."""
    eligible = pool.of_good_matches().eligible
    is_good = eligible.selection.allowed[listed].tolist()
    free = [place for place in range(options.offset, len(listed)) if is_good[place] and listed[place] not in fixed]
    count = min(places_to_explore(options.explore, options.k), len(free))
    order = [listed[place] for place in free]
    kept = order[: len(free) - count]
    displaced = order[len(free) - count :]
    counter = caps.counter({*listed, *fixed} - set(displaced))
    explored: list[int] = []
    for item in items_to_explore(pool.context, eligible, options.responses, count) if count else ():
        if len(explored) < count and counter.admit(item):
            explored.append(item)
    returned = filter(counter.admit, displaced)
    kept += [item for _, item in zip(range(count - len(explored)), returned, strict=False)]
    if len(kept) + len(explored) < len(free):
        return listed, []
    for number, item in enumerate(explored, 1):
        kept.insert(number * len(free) // len(explored) - 1, item)
    changed = dict(zip(free, kept, strict=True))
    return [changed.get(place, item) for place, item in enumerate(listed)], explored


def diversify(scores: Vector, vectors: Matrix, k: int, diversity: float) -> list[int]:
    """Pick k places by maximal marginal relevance (Carbonell and Goldstein, 1998).

    Each is the best by (1 − diversity) × its scaled score − diversity × its likeness to any that is picked. The scores
    fall, so the first pick is the best item whatever the diversity.
    """
    if not len(scores):
        return []
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    relevance = (1 - diversity) * (scores - scores[-1]) / (scores[0] - scores[-1] or 1)
    picked = [0]
    likeness = np.full(len(scores), -1.0)
    while len(picked) < min(k, len(scores)):
        relevance[picked[-1]] = -np.inf
        likeness = np.maximum(likeness, directions @ directions[picked[-1]])
        picked.append(int((relevance - diversity * likeness).argmax()))
    return picked
