"""Judging ranked lists on entries that were held out of the training data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.evaluation.ranking import list_metrics, per_user_ndcg
from solver.evaluation.splits import split_entries
from solver.models.data import TrainingData
from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from solver.scoring.batch import popular_lists, top_lists
from worker.matrices.events import data_before, time_cut
from worker.matrices.storage import IN_MEMORY, ArrayStorage

K = 20
MIN_USERS = 10
MAX_SCORES = 500_000_000
SAMPLED_USERS = 1_000, 12_000
"""The users who give entries up are a sample, as large as `MAX_SCORES` user-item scores allow within these bounds."""


@dataclass(frozen=True)
class Validation:
    """A validation split: the data that may be trained on, and what some users did that it does not hold."""

    data: TrainingData
    """What may be trained on."""
    users: Indices
    """(u,) the users who are judged."""
    relevant: Sparse
    """(u, n) their held-out entries."""
    kind: str
    share: float = 1.0
    """The share of the positives that is left to train on."""

    @classmethod
    def hold_out(cls, data: TrainingData, seed: int = 0, storage: ArrayStorage = IN_MEMORY) -> "Validation | None":
        """Cut the data at one moment if its times are real, else at random. Return None if too few can be judged."""
        if (cut := time_cut(data.events)) is not None:
            return cls._in_time(data, cut, seed, storage)
        split = split_entries(data.positives, seed=seed, max_users=sample_size(data))
        users = np.flatnonzero(np.diff(split.held_out.indptr))
        if len(users) < MIN_USERS:
            return None
        rest = replace(data, positives=split.train, ratings=None, events=None)
        return cls(rest, users, split.held_out[users], "random", split.train.nnz / data.positives.nnz)

    @classmethod
    def _in_time(cls, data: TrainingData, cut: float, seed: int, storage: ArrayStorage) -> "Validation | None":
        """Judge users who had a history before the cut, on the items that they first had after it."""
        rest = replace(data_before(data, cut, storage), ratings=None, events=None)
        before = np.diff(rest.positives.indptr)
        users = np.flatnonzero((before > 0) & (np.diff(data.positives.indptr) > before))
        users = np.sort(np.random.default_rng(seed).permutation(users)[: sample_size(data)])
        if len(users) < MIN_USERS:
            return None
        relevant = Sparse(data.positives[users] - data.positives[users] * (rest.positives[users] > 0))
        relevant.eliminate_zeros()
        return cls(rest, users, relevant, "time", rest.positives.nnz / data.positives.nnz)

    def of_at_most(self, users: int) -> "Validation":
        """Judge no more than so many of the users, evenly spread."""
        return self.among(np.arange(len(self.users)) % -(-len(self.users) // users) == 0)

    def among(self, judged: Mask) -> "Validation":
        """Judge only some of the users."""
        return replace(self, users=self.users[judged], relevant=self.relevant[np.flatnonzero(judged)])

    @property
    def item_counts(self) -> Indices:
        return column_counts(self.data.positives)

    def lists(self, user_factors: Matrix, item_factors: Matrix) -> Indices:
        """Rank the full catalogue for the judged users, given the factors of all users."""
        return top_lists(user_factors[self.users], item_factors, self.data.positives[self.users], K)

    def ndcg(self, lists: Indices) -> Vector:
        return per_user_ndcg(lists, self.relevant)

    def report(self, lists: Indices) -> dict[str, Any]:
        """Return the lists' metrics, with those of popularity beside them."""
        counts = self.item_counts
        trained = int(np.count_nonzero(np.diff(self.data.positives.indptr)))
        popular = popular_lists(counts, self.data.positives[self.users], K)
        return {
            "k": K,
            "split": self.kind,
            "users": len(self.users),
            **list_metrics(lists, self.relevant, counts, trained),
            "popularity": list_metrics(popular, self.relevant, counts, trained),
        }


def sample_size(data: TrainingData) -> int:
    return int(np.clip(MAX_SCORES // max(1, data.positives.shape[1]), *SAMPLED_USERS))
