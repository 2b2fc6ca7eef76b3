"""What a model is trained on. Sparse matrices are CSR, float32, with int32 indices in sorted order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from solver.meanings import HAVING, Meaning
from solver.numerics.arrays import Indices, Labels, Mask, Matrix, Sparse, Vector

Progress: TypeAlias = Callable[[float], None]
"""Called often with the share of the work that is done. It may raise, which is how training is cancelled."""


class UnsuitableDataError(ValueError):
    """The data lacks what a model needs. The message is shown to the user and says what is missing."""


@dataclass(frozen=True)
class Side:
    """What is known of the users, or of the items, apart from their interactions."""

    features: Sparse
    """(rows, d), each row of length one or empty. d is zero without features."""
    graph: Sparse
    """(rows, rows), symmetric, with positive weights and an empty diagonal."""
    groups: Labels | None = None
    """(rows,) in 0..g-1, every group in use; None where no feature says how to group the rows."""

    @property
    def typical_edge(self) -> float:
        """The median weight, which one heavy edge cannot move."""
        return (float(np.median(self.graph.data)) if self.graph.nnz else 0.0) or 1.0

    def usable_features(self, use_features: bool | None) -> Sparse:
        """Return the features, or none where a job has switched them off."""
        return Side.empty(self.features.shape[0]).features if use_features is False else self.features

    @classmethod
    def empty(cls, rows: int) -> "Side":
        return cls(Sparse((rows, 0), dtype=np.float32), Sparse((rows, rows), dtype=np.float32))


class TypeRules(NamedTuple):
    """How the events of some types count."""

    meanings: Indices
    subjects: Indices
    weights: Vector
    """(types,) each one's weight, or NaN for that of its meaning."""
    meaning_weights: Vector
    """(meanings,)"""
    min_rating: float


@dataclass(frozen=True)
class EventLog:
    """Every event of a dataset, user by user. A user's events are oldest first, after any that have no time."""

    starts: Indices
    ends: Indices
    """(m,) where each user's events are. A log of the events before some time shares the columns of the whole."""
    items: Indices
    times: Vector
    """Epoch seconds, or NaN."""
    types: Indices
    """Places in `type_names` and in `rules`."""
    weights: Vector
    ratings: Vector
    """Each is NaN where none was given."""
    type_names: Sequence[str]
    rules: TypeRules

    @cached_property
    def type_counts(self) -> Indices:
        """The events of each type, in the whole columns."""
        parts = np.array_split(self.types, 1 + len(self.types) // 2**20)
        return np.sum([np.bincount(part, minlength=len(self.type_names)) for part in parts], axis=0)

    @property
    def meaning_counts(self) -> Indices:
        return np.bincount(self.rules.meanings, self.type_counts, len(Meaning)).astype(np.int64)

    @property
    def has_stronger_than_wants(self) -> bool:
        return bool(self.meaning_counts[list(HAVING)].any())

    def weighing(self, meaning_weights: Vector) -> "EventLog":
        return replace(self, rules=self.rules._replace(meaning_weights=meaning_weights))


class PositiveEvents(NamedTuple):
    """The events that count in an item's favour, in the order of an `EventLog`."""

    starts: Indices
    """(m + 1,) in int64."""
    items: Indices
    """In int32."""
    times: Vector
    """Empty if no event has one."""
    is_purchase: Mask = np.zeros(0, bool)
    """Empty likewise."""

    @classmethod
    def untimed(cls, positives: Sparse) -> "PositiveEvents":
        return cls(positives.indptr.astype(np.int64), positives.indices, np.zeros(0))

    def timed_pairs(self, items: int) -> Indices:
        """Count each item's users who have an event with a time on it."""
        return self._count(items)[0]

    def repeats(self, items: int) -> Indices:
        """Count, for each item, the times that a user came back to it."""
        pairs, visits = self._count(items)
        return visits - pairs

    def _count(self, items: int) -> tuple[Indices, Indices]:
        pairs = np.zeros(items, np.int64)
        visits = np.zeros(items, np.int64)
        bounds = np.unique(
            [*self.starts.searchsorted(np.arange(0, len(self.times), 2**20), "right") - 1, len(self.starts) - 1]
        )
        for first, last in pairwise(bounds.astype(np.int64) if len(self.times) else ()):
            own = slice(self.starts[first], self.starts[last])
            is_timed = ~np.isnan(self.times[own])
            keys = (np.arange(last - first).repeat(np.diff(self.starts[first : last + 1])) * items + self.items[own])[
                is_timed
            ]
            order = np.argsort(keys, kind="stable")
            is_first = np.diff(keys[order], prepend=-1) != 0
            is_later = np.diff(self.times[own][is_timed][order], prepend=0) != 0
            pairs += np.bincount(keys[order][is_first] % items, minlength=items)
            visits += np.bincount(keys[order][is_first | is_later] % items, minlength=items)
        return pairs, visits


class ItemText(NamedTuple):
    """What describes the items, apart from their numbers."""

    words: Sparse
    """(n, words) a weight for each word that an item has."""
    vocabulary: Indices
    """Each word's hash, in rising order."""
    embeddings: Matrix | None
    """(n, d) in float32, with zeros for an item that has none."""

    def at(self, rows: Indices | slice) -> "ItemText":
        return ItemText(self.words[rows], self.vocabulary, None if self.embeddings is None else self.embeddings[rows])

    def plus(self, more: "ItemText") -> "ItemText":
        """Return these items and then others, with the words that any of them has."""
        hashes = np.concatenate([each.vocabulary[each.words.indices] for each in (self, more)])
        vocabulary, columns = np.unique(hashes, return_inverse=True)
        starts = np.append(self.words.indptr, self.words.nnz + more.words.indptr[1:])
        words = Sparse(
            (np.append(self.words.data, more.words.data), columns, starts), (len(starts) - 1, len(vocabulary))
        )
        if self.embeddings is None or more.embeddings is None:
            return ItemText(words, vocabulary, None)
        return ItemText(words, vocabulary, np.vstack([self.embeddings, more.embeddings]))


@dataclass(frozen=True)
class TrainingData:
    """One dataset as matrices. Users and items with no interaction have rows too."""

    positives: Sparse
    """(m, n) weights c_ij > 0: one for a single plain event, growing with the logarithm of more."""
    users: Side
    items: Side
    ratings: Sparse | None = None
    """(m, n), the latest rating of each rated pair. A stored zero is a rating."""
    events: EventLog | None = None
    """None unless some event has a time, and times are in use."""
    text: ItemText | None = None
    item_categories: Sequence[slice] = ()
    """For each feature that sorts the items into categories, its columns of `items.features`."""
    prices: Vector | None = None
    """(n,) NaN for an item that has none, and None if no item has."""
