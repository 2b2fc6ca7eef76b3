"""The k best items for a vector, or by popularity: exactly, and with ties broken by id."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from service.loaded.catalogue import Catalogue, Selection
from service.loaded.loaded_model import LoadedModel
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.topk import exact_scores

NARROW = 32
"""When fewer than one item in this many is eligible, scoring them all is quicker than a search."""
_ONE = np.ones(1)
_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Ranked:
    slots: Indices
    scores: Vector
    vectors: Matrix
    """What the scores were computed from. Explanations use these, in case an item changes meanwhile."""

    def at(self, places: Indices | list[int]) -> "Ranked":
        return Ranked(self.slots[places], self.scores[places], self.vectors[places])


def score(loaded: LoadedModel, catalogue: Catalogue, vector: Vector | None, slots: Indices) -> Ranked:
    """Score some items for a user's vector; None stands for popularity."""
    if vector is None:
        shares = loaded.popularity.factors
        vectors = np.zeros((len(slots), 1), np.float32)
        vectors[slots < len(shares)] = shares[slots[slots < len(shares)]]
    else:
        vectors = catalogue.vectors(slots)
    return Ranked(slots, exact_scores(vectors, np.arange(len(slots)), _ONE if vector is None else vector), vectors)


def rank(
    loaded: LoadedModel,
    catalogue: Catalogue,
    vector: Vector | None,
    k: int,
    selection: Selection,
    blocked: Indices,
    candidates: Indices | None = None,
) -> Ranked:
    """Return the best of the selection, or of the `candidates` in it, without the sorted `blocked` slots."""
    found: Indices = _NONE
    if candidates is not None:
        others = np.unique(candidates[selection.allowed[candidates]])
    elif len(selection.slots) * NARROW < len(selection.allowed):
        others = selection.slots
    elif vector is None or loaded.taste is None:
        found = loaded.popularity.best(_ONE, k, selection.allowed, blocked)
        others = selection.slots[selection.slots.searchsorted(len(loaded.popularity.factors)) :]
    else:
        found = loaded.taste.best(vector, k, selection.trained, blocked)
        others = selection.placed
    if not len(others):
        return score(loaded, catalogue, vector, found)
    others = np.delete(others, _places_of(blocked, others))
    if vector is not None and len(others) > k:
        others = others[_among_best(catalogue.scores(others, vector), k)]
    scored = score(loaded, catalogue, vector, np.concatenate([found, others]))
    return scored.at(best_places(scored.scores, k, lambda place: catalogue.ids[scored.slots[place]]))


def best_places(scores: Vector, k: int, id_at: Callable[[int], str]) -> list[int]:
    """Return the places of the k highest scores, best first, with ties in the order of their ids."""
    places = _among_best(scores, k)
    keyed = zip((-scores[places]).tolist(), map(id_at, places.tolist()), places.tolist(), strict=True)
    return [place for _, _, place in heapq.nsmallest(k, keyed)]


def _among_best(scores: Vector, k: int) -> Indices:
    """Return the places of the k highest scores and of any that tie with them."""
    return np.flatnonzero(scores >= np.partition(scores, -k)[-k]) if len(scores) > k else np.arange(len(scores))


def _places_of(wanted: Indices, ordered: Indices) -> Indices:
    places = ordered.searchsorted(wanted)
    return places[ordered.take(places, mode="clip") == wanted]
