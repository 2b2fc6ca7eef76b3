"""A model's evidence as named terms, the largest listed and the rest folded into one."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from service.loaded.catalogue import Catalogue
from service.recommender.profiles import Taste
from solver.models.factor_model import Evidence
from solver.numerics.arrays import Indices, Matrix

Term: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Terms:
    """The columns of `values` are the items of the history, then the `others`."""

    values: Matrix
    catalogue: Catalogue
    history: Indices
    others: list[tuple[str, str | None]]

    @classmethod
    def of(cls, evidence: Evidence, taste: Taste, catalogue: Catalogue, name_friends: bool) -> "Terms":
        assert catalogue.snapshot
        friends: list[str | None] = [*taste.friends]
        by_friend = evidence.neighbours
        if not name_friends:
            friends = [None]
            by_friend = by_friend.sum(axis=1, keepdims=True)
        # A number fills two columns and an embedding many, but each is one cause.
        encoder = catalogue.snapshot.users.encoder
        places = dict[str, int]()
        labels = (encoder.label(column, taste.features) for column in taste.attributes.columns.tolist())
        owners = [places.setdefault(label, len(places)) for label in labels]
        by_feature = evidence.features @ np.eye(len(places))[owners]
        values = np.hstack([evidence.history, by_friend, by_feature, evidence.baseline[:, None]])
        others = [*(("friend", name) for name in friends), *(("feature", name) for name in places), ("baseline", None)]
        return cls(values, catalogue, taste.history, others)

    def largest(self, count: int) -> list[list[Term]]:
        """Return for each item its `count` largest terms, for or against, and `other` if any are left."""
        listed = self._top(np.abs(self.values), count)
        left = (np.count_nonzero(self.values, axis=1) > count).tolist()
        for terms, total, more in zip(listed, self.values.sum(axis=1).tolist(), left, strict=True):
            if more:
                rest = total - sum(term["contribution"] for term in terms)
                terms.append({"kind": "other", "id": None, "contribution": rest})
        return listed

    def in_favour(self, count: int) -> list[list[Term]]:
        return [[term for term in terms if term["contribution"] > 0] for terms in self._top(self.values, count)]

    def _top(self, keys: Matrix, count: int) -> list[list[Term]]:
        rows = np.arange(len(keys))[:, None]
        if keys.shape[1] > 8 * count > 0:
            columns = np.sort(np.argpartition(-keys, count, axis=1)[:, :count], axis=1)
            columns = columns[rows, np.argsort(-keys[rows, columns], axis=1, kind="stable")]
        else:
            columns = np.argsort(-keys, axis=1, kind="stable")[:, :count]
        causes = {column: self._cause(column) for column in set(columns.ravel().tolist())}
        return [
            [causes[column] | {"contribution": value} for column, value in zip(*row, strict=True) if value]
            for row in zip(columns.tolist(), self.values[rows, columns].tolist(), strict=True)
        ]

    def _cause(self, column: int) -> Term:
        if column < len(self.history):
            slot = self.history[column]
            return {"kind": "item", "id": self.catalogue.ids[slot], "title": self.catalogue.titles[slot]}
        kind, name = self.others[column - len(self.history)]
        return {"kind": kind, "id": name}
