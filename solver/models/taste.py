"""The `taste` term, which is the factor model's dot product, and popularity, which stands in where that is silent."""

from typing import NamedTuple

import numpy as np

from solver.models.factor_model import FactorModel
from solver.models.signals import TermInputs, TrainedModel, folded_items
from solver.numerics.arrays import Indices
from solver.scoring.terms import BaselineTerm, Causes, DotProduct, ItemScores


class TasteTerm(NamedTuple):
    """The user's vector times the item's."""

    scores: DotProduct
    model: FactorModel
    inputs: TermInputs
    signal: str = "taste"

    def causes(self, items: Indices) -> Causes | None:
        vectors, user, folded_in = self.inputs
        evidence = folded_in.evidence(vectors.take(items)) if folded_in else None
        if evidence is None:
            return None
        history = user.feedback.items[folded_items(self.model, user.feedback)]
        return Causes(history, evidence.history, evidence.neighbours, evidence.features, evidence.baseline)


class Taste:
    """The signal of the factor model."""

    def __init__(self, trained: TrainedModel) -> None:
        self._model = trained.factor_model

    def term(self, inputs: TermInputs) -> TasteTerm | None:
        if inputs.folded_in is None:
            return None
        return TasteTerm(DotProduct(np.ascontiguousarray(inputs.folded_in.vector, np.float64)), self._model, inputs)


class Popularity:
    """The signal that scores an item by the share of users who have it, for a user who has no vector."""

    def __init__(self, trained: TrainedModel) -> None:
        shares = (trained.item_counts / max(trained.users, 1)).astype(np.float32)
        self._shares = ItemScores(shares.astype(np.float64))

    def term(self, inputs: TermInputs) -> BaselineTerm | None:
        return BaselineTerm("trend", self._shares, inputs.vectors) if inputs.folded_in is None else None
