"""The `taste` term: the factor model's dot product.

With times, its weight may grow with the history's length and fall with the vector's. The directions of the user's
recent items are then added to their vector, so that taste leans towards what they had last.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64

from solver.models.factor_model import FactorModel
from solver.models.signals import KERNELS, Blend, LearnedSignal, TermInputs, TrainedModel, folded_places
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.scoring.causes import add_columns
from solver.scoring.terms import Causes, DotProduct

_TINY = 1e-12
_SHORTEST = 1e-3
_COSINE_SCALE = 5


class TasteTerm(NamedTuple):
    """The user's vector times the item's."""

    scores: DotProduct
    model: FactorModel
    inputs: TermInputs
    leanings: Matrix | None
    """(recent items, k) what each adds to the vector."""
    signal: str = "taste"

    def causes(self, items: Indices) -> Causes | None:
        state, user, recent, folded_in = self.inputs
        vectors = state.vectors.as_scored(items)
        evidence = folded_in.evidence(vectors) if folded_in else None
        if evidence is None:
            return None
        history = user.feedback.items[folded_places(self.model, user.feedback, state.vectors)]
        weight = self.scores.weight
        by_item = np.multiply(weight, evidence.history, order="C")
        if self.leanings is not None:
            add_columns(by_item, history, recent.items, vectors @ self.leanings.T, state.vectors.id_ranks)
        return Causes(
            history, by_item, weight * evidence.neighbours, weight * evidence.features, weight * evidence.baseline
        )


class TasteSignal(LearnedSignal):
    """The signal of the factor model."""

    name = "taste"

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        self._model = trained.factor_model
        self._timed = trained.blend.timed

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector:
        return np.array([0.5, 0, 0, 0.3, 0, 0] if blend.timed else [1.0])

    def features(self, inputs: TermInputs, items: Indices) -> Matrix:
        if inputs.folded_in is None:
            return np.zeros((len(items), 3 + KERNELS if self._timed else 1))
        own = inputs.folded_in.vector[None]
        if self._timed:
            own = np.vstack(
                [
                    own,
                    own * _length(inputs),
                    inputs.recent.kernels.T @ _directions(inputs),
                    own * cosine_scale(inputs),
                ]
            )
        return inputs.items.vectors.as_scored(items) @ own.T

    def term(self, inputs: TermInputs) -> TasteTerm | None:
        if inputs.folded_in is None or self.weights is None:
            return None
        weights = self.weights[inputs.recent.context]
        weight = float(weights[0])
        if self._timed:
            weight += float(weights[1] * _length(inputs) + weights[-1] * cosine_scale(inputs))
        vector = weight * np.asarray(inputs.folded_in.vector, np.float64)
        leanings = None
        if self._timed and len(inputs.recent.items):
            leanings = _lean(
                vector, inputs.items.vectors.take(inputs.recent.items), inputs.recent.kernels, weights[2:-1]
            )
        return TasteTerm(DotProduct(vector, weight), self._model, inputs, leanings)


def cosine_scale(inputs: TermInputs) -> float:
    """Return the scale of the user's vector at which its product with an item's is about a multiple of their cosine."""
    assert inputs.folded_in
    vector = inputs.folded_in.vector
    return _COSINE_SCALE / (math.sqrt(vector @ vector) * (inputs.items.vectors.index.usual_length or 1) + _SHORTEST)


def _length(inputs: TermInputs) -> float:
    return math.log1p(min(inputs.recent.events, 1000)) / 3


def _directions(inputs: TermInputs) -> Matrix:
    vectors = inputs.items.vectors.take(inputs.recent.items)
    return vectors / np.sqrt(np.vecdot(vectors, vectors) + _TINY)[:, None]


@kernel(float64[::1], readonly(float32, 2), readonly(float64, 2), readonly(float64))
def _lean(vector: Any, items: Any, kernels: Any, weights: Any) -> Any:
    """Add each item's direction to the vector, under its weighted kernels, and return what each added."""
    leanings = np.empty(items.shape)
    for row in range(len(items)):
        scale = squares = 0.0
        for column in range(len(weights)):
            scale += kernels[row, column] * weights[column]
        for place in range(len(vector)):
            squares += items[row, place] ** 2
        scale /= np.sqrt(squares + _TINY)
        for place in range(len(vector)):
            leanings[row, place] = scale * items[row, place]
            vector[place] += leanings[row, place]
    return leanings
