"""A dataset whose events are on a cluster, and of which the job's worker holds only some users'.

Splits, tuning and replays work on that sample as they would on any data. It remembers how it has been cut and weighed,
so that the cluster can fit and count on the same subset of everyone's events.
"""

from dataclasses import dataclass, field, fields
from typing import NamedTuple, Protocol

import numpy as np

from solver.meanings import Meaning
from solver.models.data import EventLog, TrainingData
from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Indices, Labels, Sparse, Vector


class PositiveCounts(NamedTuple):
    """The positives of each user and of each item."""

    users: Indices
    items: Indices


class Subset(NamedTuple):
    """Which of a dataset's positives are meant, and under which weights."""

    before: float | None
    """Only events before this time count."""
    meaning_weights: Vector
    held_out: Indices
    """Pairs to leave out, in rising order. A pair is user × number of items + item."""

    def is_same(self, other: "Subset") -> bool:
        has_same_weights = np.array_equal(self.meaning_weights, other.meaning_weights)
        return self.before == other.before and has_same_weights and np.array_equal(self.held_out, other.held_out)


class WholeData(Protocol):
    """All users' events, wherever they are."""

    def counts(self, subset: Subset) -> PositiveCounts: ...

    def likes_by_group(self, subset: Subset, users: Indices, groups: Labels) -> Sparse: ...


@dataclass(frozen=True)
class PartialLog(EventLog):
    """The events of some users, which knows how common each type is among everyone's."""

    all_type_counts: Indices

    @property
    def type_counts(self) -> Indices:
        return self.all_type_counts


@dataclass(frozen=True, kw_only=True)
class SampledData(TrainingData):
    """Training data with a row for every user, which is empty unless the user is in the sample."""

    whole: WholeData
    share: float
    """Of all events, those that the sample has."""
    unsplit: Sparse
    """Has the pairs of `positives`, and any that have been held out of them at random."""
    before: float | None = None
    meaning_weights: Vector = field(default_factory=lambda: np.ones(len(Meaning)))

    @property
    def subset(self) -> Subset:
        split = np.flatnonzero(np.diff(self.unsplit.indptr) != np.diff(self.positives.indptr))
        held_out = np.setdiff1d(pairs_of(self.unsplit, split), pairs_of(self.positives, split), assume_unique=True)
        return Subset(self.before, self.meaning_weights, held_out)


def alone(data: TrainingData) -> TrainingData:
    """Return the data as if there were no more, even if it is a sample."""
    return TrainingData(*(getattr(data, each.name) for each in fields(TrainingData)))


def positive_counts(data: TrainingData) -> PositiveCounts:
    """Count everyone's positives, also where the data holds a sample."""
    if isinstance(data, SampledData):
        return data.whole.counts(data.subset)
    return PositiveCounts(np.diff(data.positives.indptr), column_counts(data.positives))


def likes_by_group(data: TrainingData, users: Indices, groups: Labels) -> Sparse:
    """Return (g, n): how many of some users, who are in rising order, are in each group and like each item."""
    if isinstance(data, SampledData):
        return data.whole.likes_by_group(data.subset, users, groups)
    return count_likes(data.positives[users], groups, int(groups.max()) + 1)


def count_likes(positives: Sparse, groups: Labels, group_count: int) -> Sparse:
    members = Sparse((np.ones(len(groups), np.int32), (groups, np.arange(len(groups)))), (group_count, len(groups)))
    return Sparse(members @ (positives > 0))


def pairs_of(matrix: Sparse, users: Indices) -> Indices:
    own = matrix[users]
    return np.repeat(users * matrix.shape[1], np.diff(own.indptr)) + own.indices
