"""From the exact ranking to the page that is served: caps, diversity, pins, the offset and exploration."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.rules.caps import CapCounter, Caps, top_k_within_caps
from service.recommender.rules.children import Children
from service.recommender.rules.exploration import items_to_explore, places_to_explore
from service.state.costs import spend
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible, Ranked

MAX_POOL = 2_000
"""The most items that a varied list is chosen from."""


class Page(NamedTuple):
    """The products that are served, the item that is shown for each, and the products that a rule placed."""

    ranked: Ranked
    shown: Indices
    pinned: frozenset[int] = frozenset()
    explored: frozenset[int] = frozenset()


def rerank(
    context: ServingContext,
    scorer: Scorer,
    eligible: Eligible,
    children: Children,
    pins: Mapping[int, int],
    options: RankingOptions,
) -> Page:
    """Return one page of the list. `pins` holds a product for each pinned position, counted from 0."""
    end = options.offset + options.k
    caps = Caps(context.catalogue, options.caps or {}, children)
    if not (pins or options.explore):
        ranked = _best(context, scorer, eligible, CapCounter(caps) if options.caps else None, end, options)
        ranked = ranked.at(slice(options.offset, None)) if options.offset else ranked
        return Page(ranked, children.of_all(ranked.items))

    pinned = list(pins.values())
    eligible = eligible._replace(blocked=np.union1d(eligible.blocked, np.array(pinned, np.int64)))
    counter = CapCounter(caps, pinned) if options.caps else None
    best = _best(context, scorer, eligible, counter, end - sum(position < end for position in pins), options)
    listed = _with_pins(best.items.tolist(), pins)[:end]
    explored: list[int] = []
    if options.explore and len(listed) == end:
        listed, explored = _with_exploration(context, eligible, caps, listed, pinned, options)
    page = listed[options.offset :]
    scores = dict(zip(best.items.tolist(), best.scores.tolist(), strict=True))
    placed = [item for item in page if item not in scores]
    scores |= zip(placed, scorer.score(np.array(placed, np.int64)).tolist(), strict=True)
    ranked = Ranked(np.array(page, np.int64), np.array([scores[item] for item in page]))
    return Page(ranked, children.of_all(ranked.items), frozenset(pinned), frozenset(explored))


def _best(
    context: ServingContext,
    scorer: Scorer,
    eligible: Eligible,
    caps: CapCounter | None,
    k: int,
    options: RankingOptions,
) -> Ranked:
    """Return the top k within the caps, or with `diversity` a varied k of a longer list."""
    if not k:
        return Ranked(np.zeros(0, np.int64), np.zeros(0))
    size = max(k, min(max(10 * k, 100), MAX_POOL)) if options.diversity else k
    spend(size * (10 if caps else 2))
    pool = top_k_within_caps(scorer, eligible, size, caps) if caps else scorer.top_k(eligible, size)
    if not options.diversity:
        return pool
    varied = pool.at(slice(MAX_POOL))
    spend(k * (10 + len(varied.items) / 20))
    vectors = scorer.vectors.take(varied.items) - context.model.loaded.origin(context.model.snapshot.items)
    return pool.at([*diversify(varied.scores, vectors, k, options.diversity), *range(MAX_POOL, len(pool.items))])


def _with_pins(items: list[int], pins: Mapping[int, int]) -> list[int]:
    """A pin beyond the end of a short list follows its last item."""
    for position in sorted(pins):
        items.insert(position, pins[position])
    return items


def _with_exploration(
    context: ServingContext,
    eligible: Eligible,
    caps: Caps,
    listed: list[int],
    pinned: Sequence[int],
    options: RankingOptions,
) -> tuple[list[int], list[int]]:
    """Give the places of the page's weakest items to others, spread over the page. Return the list, and those."""
    free = [place for place in range(options.offset, len(listed)) if listed[place] not in pinned]
    count = min(places_to_explore(options.explore, options.k), len(free))
    order = [listed[place] for place in free]
    kept = order[: len(free) - count]
    displaced = order[len(free) - count :]
    staying = {*listed, *pinned} - set(displaced)
    counter = CapCounter(caps, staying)
    explored: list[int] = []
    for item in items_to_explore(context, eligible, options.responses, count) if count else ():
        if len(explored) < count and item not in staying and counter.admit(item):
            explored.append(item)
    returned = (item for item in displaced if item not in explored and counter.admit(item))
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
