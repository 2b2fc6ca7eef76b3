"""The k best items for a vector, or by popularity: exactly, and with ties broken by id."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from service.serving.catalogue import Catalogue, Selection
from service.serving.stock import Stock
from solver.arrays import Indices, Matrix, Vector
from solver.topk import exact_scores

NARROW = 16
"""When fewer than one item in this many is eligible, scoring them all is quicker than a search."""
_ONE = np.ones(1)


@dataclass(frozen=True)
class Ranked:
    slots: Indices
    scores: Vector
    vectors: Matrix
    """What the scores were computed from. Explanations use these, in case an item changes meanwhile."""

    def at(self, places: Indices | list[int]) -> "Ranked":
        return Ranked(self.slots[places], self.scores[places], self.vectors[places])


def score(stock: Stock, catalogue: Catalogue, vector: Vector | None, slots: Indices) -> Ranked:
    """Score some items for a user's vector; None stands for popularity."""
    if vector is None:
        shares = stock.popularity.factors
        vectors = np.zeros((len(slots), 1), np.float32)
        vectors[slots < len(shares)] = shares[slots[slots < len(shares)]]
    else:
        vectors = catalogue.vectors(slots)
    return Ranked(slots, exact_scores(vectors, np.arange(len(slots)), _ONE if vector is None else vector), vectors)


def rank(
    stock: Stock,
    catalogue: Catalogue,
    vector: Vector | None,
    k: int,
    selection: Selection,
    blocked: Indices,
    candidates: Indices | None = None,
) -> Ranked:
    """Return the best of the selection, or of the `candidates` in it, without the sorted `blocked` slots."""
    if candidates is not None:
        slots = np.setdiff1d(candidates[selection.allowed[candidates]], blocked)
    else:
        slots = _survivors(stock, catalogue, vector, k, selection, blocked)
    scored = score(stock, catalogue, vector, slots)
    return scored.at(best_places(scored.scores, k, lambda place: catalogue.ids[slots[place]]))


def best_places(scores: Vector, k: int, id_at: Callable[[int], str]) -> list[int]:
    """Return the places of the k highest scores, best first, with ties in the order of their ids."""
    places = np.arange(len(scores))
    if len(scores) > k:
        places = np.flatnonzero(scores >= np.partition(scores, -k)[-k])
    keyed = zip((-scores[places]).tolist(), map(id_at, places.tolist()), places.tolist(), strict=True)
    return [place for _, _, place in heapq.nsmallest(k, keyed)]


def _survivors(
    stock: Stock, catalogue: Catalogue, vector: Vector | None, k: int, selection: Selection, blocked: Indices
) -> Indices:
    """Return slots among which the k best are sure to be."""
    if len(selection.slots) * NARROW < len(selection.allowed):
        return np.setdiff1d(selection.slots, blocked, assume_unique=True)
    if vector is None or stock.taste is None:
        counted = stock.popularity
        found = counted.codes.best(counted.factors, _ONE, k, selection.allowed, blocked)
        others = selection.slots[selection.slots.searchsorted(len(counted.factors)) :]
    else:
        found, others = (
            stock.taste.codes.best(stock.taste.factors, vector, k, selection.trained, blocked),
            selection.placed,
        )
    return np.concatenate([found, np.setdiff1d(others, blocked, assume_unique=True)]) if len(others) else found
