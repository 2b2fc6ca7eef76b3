"""The scorer: a sum of terms, and the exact top k under it. Whatever ranks items does it through here."""

from collections.abc import Sequence

import numpy as np

from solver.numerics.arrays import Indices, Vector
from solver.scoring.terms import DotProduct, ItemScores, ShortList, Term
from solver.scoring.topk import Eligible, Ranked, top_k
from solver.scoring.vectors import ItemVectors

_NO_VECTOR = np.zeros(0)
_NO_LIST = ShortList(np.zeros(0, np.int64), np.zeros(0))


class Scorer:
    """The score of every item for one query, as a sum of terms."""

    def __init__(self, vectors: ItemVectors, terms: Sequence[Term]) -> None:
        self.vectors = vectors
        self.terms = terms
        self.vector: Vector = _NO_VECTOR
        """The sum of the dot products' vectors; empty if there is none."""
        self.per_item: list[ItemScores] = []
        lists: list[ShortList] = []
        for term in terms:
            scores = term.scores
            if isinstance(scores, DotProduct):
                self.vector = self.vector + scores.vector if len(self.vector) else scores.vector
            elif isinstance(scores, ItemScores):
                self.per_item.append(scores)
            else:
                lists.append(scores)
        self._lists = lists

    @property
    def listed(self) -> ShortList:
        """The short lists, end to end."""
        if len(self._lists) > 1:
            self._lists = [ShortList(*map(np.concatenate, zip(*self._lists, strict=True)))]
        return self._lists[0] if self._lists else _NO_LIST

    @property
    def is_personal(self) -> bool:
        """Whether any term depends on the user."""
        return len(self.per_item) < len(self.terms)

    def plus(self, *terms: Term | None) -> "Scorer":
        more = [term for term in terms if term is not None]
        return Scorer(self.vectors, [*self.terms, *more]) if more else self

    def score(self, items: Indices) -> Vector:
        """Return these items' scores."""
        return sum((term.scores.of(items, self.vectors) for term in self.terms), np.zeros(len(items)))

    def top_k(self, eligible: Eligible, k: int) -> Ranked:
        """Return the k best eligible items, exactly, best first. Ties go by id."""
        return top_k(self.vectors, self.vector, self.per_item, self.listed, eligible, k)
