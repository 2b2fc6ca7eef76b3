"""A term is one summand of the score. It scores items for one query, and names the causes of each score.

Its scores take one of three forms, which is how the exact top k can search them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numba import float64, int64

from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import ascending_order, first_at_least
from solver.scoring.vectors import ItemVectors


class DotProduct(NamedTuple):
    """Scores that are the item's vector times this one, which is (k,) in float64."""

    vector: Vector
    weight: float = 1.0
    """How many times the user's own vector it holds. The components scale the average user by this."""

    def of(self, items: Indices, vectors: ItemVectors) -> Vector:
        return vectors.dot(items, self.vector)


@dataclass(frozen=True, eq=False)
class ItemScores:
    """One float64 for each item, whoever asks. Items past the end score zero.

    Use one object for many queries, and never change its values: the search prepares each once.
    """

    values: Vector

    def of(self, items: Indices, vectors: ItemVectors) -> Vector:
        known = items < len(self.values)
        if known.all():
            return self.values[items]
        scores = np.zeros(len(items))
        scores[known] = self.values[items[known]]
        return scores


class ShortList(NamedTuple):
    """Scores for a few items, as int64 and float64, in any order. Repeats add up, and every other item scores zero."""

    items: Indices
    values: Vector

    def of(self, items: Indices, vectors: ItemVectors) -> Vector:
        whole = np.array([len(self.items)])
        return sums_by_segment(self.items, self.values, whole, items.astype(np.int64, copy=False))[:, 0]


Scores: TypeAlias = DotProduct | ItemScores | ShortList


class Causes(NamedTuple):
    """The scores of t items, split by cause. Along each row, the parts that are given sum to that item's score."""

    items: Indices | None = None
    """(h,) distinct items of the user's history."""
    by_item: Matrix | None = None
    """(t, h)"""
    by_friend: Matrix | None = None
    """(t, friends)"""
    by_feature: Matrix | None = None
    """(t, the user's feature columns)"""
    baseline: Vector | None = None
    """(t,) what is owed to nothing that this user did."""


class Term(Protocol):
    """One summand of the score, for one query."""

    @property
    def signal(self) -> str:
        """The name that explanations give it."""

    @property
    def scores(self) -> Scores:
        """Every item's score, in the form in which it is searched."""

    def causes(self, items: Indices) -> Causes | None:
        """Split these items' scores by cause. Return None if they cannot be split."""


class BaselineTerm(NamedTuple):
    """A term that is the same for every user, and so is its own only cause."""

    signal: str
    scores: ItemScores
    vectors: ItemVectors

    def causes(self, items: Indices) -> Causes:
        return Causes(baseline=self.scores.of(items, self.vectors))


def logarithms(numbers: Vector) -> Vector | None:
    """Return the logarithms of the items' prices, or the like, or None if none is above zero.

    An item with none counts as the median one, and one at zero or below as the lowest.
    """
    if not len(positive := numbers[numbers > 0]):
        return None
    return np.log(np.where(np.isnan(numbers), np.median(positive), numbers).clip(positive.min()))


@kernel(readonly(int64), readonly(float64), readonly(int64), readonly(int64))
def sums_by_segment(listed: Any, values: Any, ends: Any, wanted: Any) -> Any:
    """Return (wanted, segments): each wanted item's sum of values in each segment of a short list."""
    order = ascending_order(wanted)
    ordered = wanted[order]
    # Most entries are of other items, and a table of the wanted ones' last bits rules those out at once.
    possible = np.zeros(1024, np.bool_)
    for item in wanted:
        possible[item & 1023] = True
    sums = np.zeros((len(wanted), len(ends)))
    start = 0
    for segment, end in enumerate(ends):
        for entry in range(start, end):
            if possible[listed[entry] & 1023]:
                place = first_at_least(ordered, listed[entry])
                while place < len(ordered) and ordered[place] == listed[entry]:
                    sums[order[place], segment] += values[entry]
                    place += 1
        start = end
    return sums
