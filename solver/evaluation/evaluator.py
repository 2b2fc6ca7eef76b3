"""The one evaluator: it gathers the lists that some scorers give to the same questions, and measures them."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from solver.evaluation.ranking import list_metrics, per_user_gain, per_user_ndcg
from solver.numerics.arrays import Indices, Sparse, Vector
from solver.scoring.scorer import Scorer
from solver.scoring.topk import Eligible


class Evaluator:
    """Lists of k items, by the scorer's name, beside the right answers. The questions may come from anywhere.

    `item_counts` has each item's positives at training, out of `users` users, and a zero for every other item.
    With `values`, such as prices, an item's gain in the NDCG is its value.
    """

    def __init__(self, k: int, item_counts: Indices, users: int, values: Vector | None = None) -> None:
        self._k = k
        self._item_counts = item_counts
        self._users = users
        self._values = values
        self._lists: dict[str, list[Indices]] = defaultdict(list)
        self._answers: list[Indices] = []

    def __len__(self) -> int:
        return len(self._answers)

    def add(self, scorers: Mapping[str, Scorer], eligible: Eligible, answers: Indices) -> Indices:
        """Put one question to every scorer, and return the first one's list."""
        for name, scorer in scorers.items():
            self._lists[name].append(scorer.top_k(eligible, self._k).items)
        self._answers.append(answers)
        return self._lists[next(iter(scorers))][-1]

    def ndcg(self, name: str, k: int | None = None) -> Vector:
        """Return one scorer's NDCG on each question."""
        if self._values is not None:
            return per_user_gain(self._table(name)[:, :k], self._relevant(), self._values)
        return per_user_ndcg(self._table(name)[:, :k], self._relevant())

    def measures(self, name: str, questions: Indices | slice = slice(None)) -> dict[str, float]:
        """Return one scorer's means over some of the questions."""
        return list_metrics(self._table(name)[questions], self._relevant()[questions], self._item_counts, self._users)

    def _table(self, name: str) -> Indices:
        table = np.full((len(self), self._k), -1)
        for row, items in zip(table, self._lists[name], strict=True):
            row[: len(items)] = items
        return table

    def _relevant(self) -> Sparse:
        answers = np.concatenate([np.zeros(0, np.int64), *self._answers])
        starts = np.cumsum([0, *map(len, self._answers)])
        return Sparse((np.ones(len(answers)), answers, starts), shape=(len(self), len(self._item_counts)))
