"""`group_by`: a list of a feature's best values, such as brands, each with its best products.

A group is led by its best product, and has that product's score. The leaders are an ordinary list in which no value
comes twice, so `k`, `offset`, pins, promotions, diversity and exploration all apply to the groups. A product with
several values leads the first of them that has no leader yet, and is in one group only.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from service.recommender.options import RankingOptions
from service.recommender.rules.caps import CapCounter, Caps, items_having, top_k_within_caps, values_of
from service.recommender.rules.pool import Pool
from service.recommender.rules.reranking import Group, Page, rerank
from service.recommender.rules.resolution import Rules
from service.state.costs import spend
from solver.numerics.arrays import Indices
from solver.scoring.topk import Ranked
from store.features.columns import category


def rerank_in_groups(pool: Pool, caps: Caps, rules: Rules, pins: Mapping[int, int], options: RankingOptions) -> Page:
    """Return one page of groups, with their products end to end."""
    assert options.group_by
    leadership = _Leadership(caps.catalogue, caps.most, caps.children, options.group_by)
    leaders = rerank(pool, leadership, rules, leadership.distinct(pins), options)
    counter = caps.counter(leaders.ranked.items.tolist())
    parts = [leaders.ranked.at(slice(0))]
    groups = []
    for place, leader in enumerate(leaders.ranked.items.tolist()):
        value = leadership.led[leader]
        has_value = np.zeros(len(caps.catalogue), bool)
        has_value[items_having(caps.catalogue, [(options.group_by, category(value))])] = True
        members = top_k_within_caps(pool.among(has_value), counter, options.group_size - 1)
        parts += [leaders.ranked.at([place]), members]
        groups.append(Group(value, 1 + len(members.items)))
    ranked = Ranked(*map(np.concatenate, zip(*parts, strict=True)))
    return leaders._replace(ranked=ranked, shown=pool.children.of_all(ranked.items), groups=groups)


@dataclass(frozen=True)
class _Leadership(Caps):
    """The request's caps, and one more: each value of a feature has one leader."""

    name: str
    led: dict[int, Any] = field(default_factory=dict)
    """The value that each product led when it was last admitted."""

    def __bool__(self) -> bool:
        return True

    def counter(self, listed: Iterable[int] = ()) -> CapCounter:
        return _LeaderCounter(self, list(listed))

    def distinct(self, pins: Mapping[int, int]) -> dict[int, int]:
        """Return the pins less those whose group an earlier one has pinned."""
        counter = _Leadership(self.catalogue, {}, self.children, self.name, self.led).counter()
        return {position: pins[position] for position in sorted(pins) if counter.admit(pins[position])}


class _LeaderCounter(CapCounter):
    """Admits a product only if it has a value that no other leads."""

    def __init__(self, leadership: _Leadership, listed: list[int]) -> None:
        super().__init__(leadership, listed)
        self._leadership = leadership
        self._taken = {category(leadership.led[product]) for product in listed}

    def _take(self, product: int, item: int) -> bool:
        values = values_of(self._leadership.catalogue.features_of(item), self._leadership.name)
        free = next((spelling for spelling in values if spelling not in self._taken), None)
        if free is None or not super()._take(product, item):
            return False
        self._taken.add(free)
        self._leadership.led[product] = values[free]
        return True

    def _refused_items(self) -> Indices:
        catalogue = self._leadership.catalogue
        name = self._leadership.name
        spend(len(catalogue) / 50)
        taken = items_having(catalogue, [(name, spelling) for spelling in (*self._taken, "")])
        all_taken = np.bincount(taken, minlength=len(catalogue)) >= catalogue.by_features.value_counts(name)
        return np.append(super()._refused_items(), np.flatnonzero(all_taken))
