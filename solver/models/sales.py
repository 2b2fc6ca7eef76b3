"""The part of the `trend` term that says what sells, as training counted it. Only the goal of purchases has it."""

import numpy as np

from solver.meanings import Goal
from solver.models.data import PositiveEvents
from solver.models.signals import Blend, LearnedSignal, SignalData, TermInputs, TrainedModel
from solver.numerics.arrays import Arrays, Indices, Matrix, Vector
from solver.scoring.terms import BaselineTerm, ItemScores

HALF_LIVES = np.array([3, 30, np.inf]) * 86_400
MOST_PURCHASES = 500_000
"""The newest so many are counted."""
_PRIOR_USERS = 5


class SalesSignal(LearnedSignal):
    """The signal of each item's buyers: the log of their share of its users, and of their count at each half-life."""

    name = "sales"
    is_personal = False

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        if self.weights is not None:
            self._features = sales_by_item(trained)
            self._scores: dict[int, ItemScores] = {}

    @classmethod
    def fit(cls, data: SignalData) -> Arrays:
        """Store the features, with a last row for the items that arrive after training."""
        users, places = newest_purchases(data.events)
        if not (data.timed and len(places)):
            return {}
        size = len(data.item_counts) + 1
        # The newest come first, so each buyer counts at their last purchase.
        places = places[np.unique(users * size + data.events.items[places], return_index=True)[1]]
        ages = data.events.times[places].max() - data.events.times[places]
        buyers = [np.bincount(data.events.items[places], 2 ** (-ages / life), size) for life in HALF_LIVES]
        counts = np.append(data.item_counts, 0)
        usual = len(places) / counts.sum()
        rates = np.log((buyers[-1] / usual + _PRIOR_USERS) / (counts + _PRIOR_USERS))
        return {"features": np.column_stack([rates, *np.log1p(buyers)]).astype(np.float32)}

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return cls.bestsellers() / 2 if blend.goal == Goal.PURCHASE and cls.name in blend.arrays else None

    @staticmethod
    def bestsellers() -> Vector:
        """Return weights that rank by the buyers of the last month or so."""
        return np.array([0, 0, 1.0, 0])

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        return self._features.take(items, axis=0, mode="clip")

    def term(self, inputs: TermInputs) -> BaselineTerm | None:
        if self.weights is None:
            return None
        if (context := inputs.recent.context) not in self._scores:
            self._scores[context] = ItemScores(self._features @ self.weights[context])
        return BaselineTerm("trend", self._scores[context], inputs.items.vectors)


def sales_by_item(trained: TrainedModel) -> Matrix:
    """Return the features of `SalesSignal`. The last row stands for all later items."""
    features = trained.blend.arrays[SalesSignal.name]["features"]
    return trained.binding.by_item(features[:-1], features[-1])


def newest_purchases(events: PositiveEvents) -> tuple[Indices, Indices]:
    """Return the user and the place of each purchase that has a time, the newest first."""
    places = np.flatnonzero(events.is_purchase)
    places = places[~np.isnan(events.times[places])]
    places = places[np.argsort(-events.times[places], kind="stable")[:MOST_PURCHASES]]
    return events.starts.searchsorted(places, "right") - 1, places
