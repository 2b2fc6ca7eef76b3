"""Which new and little-shown items get a turn, by Thompson sampling.

Each item's rate of response has a Beta posterior: one response in as many showings as that usually takes, and then its
own showings and responses. Every user that training counted for it is one more showing, so a bestseller that the
placement never showed is not taken for a novelty. One rate is drawn for each candidate, and the highest go first.
"""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.novelty import newest_first
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.numerics.arrays import Indices
from solver.scoring.topk import Eligible
from store.impressions.responses import ItemResponses

WELL_SHOWN = 1_000
"""An item that was shown this often lately is explored only if no other can be."""
CANDIDATES = 100
"""Of each kind: the newest items, those that did best so far, and any others."""
_USUAL_SHOWINGS = 20

random = np.random.default_rng()


class _Exposure(NamedTuple):
    """The products that were shown lately, in rising order, with their counts."""

    items: Indices
    shown: Indices
    responded: Indices
    promising: Indices
    """Those that are still little shown and had a response, the best rate first."""
    showings_per_response: float

    @classmethod
    def of(cls, catalogue: Catalogue, responses: ItemResponses) -> "_Exposure":
        products = catalogue.products.of(catalogue.indexes_of(responses.item_ids))
        known = products >= 0
        items, places = np.unique(products[known], return_inverse=True)
        shown = np.bincount(places, responses.shown[known]).astype(np.int64)
        responded = np.minimum(np.bincount(places, responses.responded[known]).astype(np.int64), shown)
        usual = max((shown.sum() + _USUAL_SHOWINGS) / (responded.sum() + 1), 2)
        promising = np.flatnonzero((responded > 0) & (shown < WELL_SHOWN))
        promising = promising[np.argsort(-responded[promising] / (shown[promising] + usual), kind="stable")]
        return cls(items, shown, responded, items[promising], usual)

    def counts(self, items: Indices) -> tuple[Indices, Indices]:
        counts = np.zeros((2, len(items)), np.int64)
        places = self.items.searchsorted(items)
        was_shown = places < len(self.items)
        was_shown[was_shown] = self.items[places[was_shown]] == items[was_shown]
        counts[:, was_shown] = self.shown[places[was_shown]], self.responded[places[was_shown]]
        return counts[0], counts[1]


def places_to_explore(share: float, k: int) -> int:
    """Round share × k at random, so that a small share of a short list is right on average."""
    return int(round(share * k, 9) + random.random())


def items_to_explore(context: ServingContext, eligible: Eligible, responses: ItemResponses, count: int) -> list[int]:
    """Return eligible items for `count` places, and more to spare, in the order of their drawn rates."""
    catalogue = context.catalogue
    exposure = catalogue.memo.get("exposure", lambda: _Exposure.of(catalogue, responses), responses)
    spend(len(catalogue) / 100 + 10 * count)
    allowed = eligible.marks()
    size = CANDIDATES + 2 * count
    others = np.flatnonzero(allowed)
    drawn = random.choice(others, min(size, len(others)), replace=False)
    preferred = [order[allowed[order]][:size] for order in (newest_first(context).items, exposure.promising)]
    items = np.unique(np.concatenate([drawn, *preferred]))

    shown, responded = exposure.counts(items)
    users = context.model.counts[items]
    rates = random.beta(1 + responded, exposure.showings_per_response - 1 + np.maximum(shown - responded, 0) + users)
    return items[np.lexsort((-rates, shown >= WELL_SHOWN))].tolist()
