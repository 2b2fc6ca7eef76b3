"""A score's evidence: what all the terms owe to each cause, with the largest listed and the rest folded into one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from service.loaded.catalogue import Catalogue
from service.recommender.replies import EvidenceLine
from service.recommender.users import User
from solver.numerics.arrays import Indices, Matrix
from solver.scoring.terms import Causes

OtherCause = tuple[Literal["friend", "feature", "baseline"], str | None]


@dataclass(frozen=True)
class EvidenceTable:
    """The scores of t items by cause. The columns of `values` are the items of the history, then the `others`."""

    values: Matrix
    catalogue: Catalogue
    history: Indices
    others: list[OtherCause]

    @classmethod
    def of(
        cls, causes: list[Causes], count: int, user: User, catalogue: Catalogue, name_friends: bool
    ) -> "EvidenceTable":
        """Add up the causes that each term gives for `count` items."""
        history = user.seen
        friends: list[str | None] = [*user.friend_ids] if name_friends else [None]
        # A number fills two columns and an embedding many, but each is one cause.
        encoder = catalogue.snapshot.users.encoder
        labels: dict[str, int] = {}
        columns = user.state.features.columns.tolist()
        owners = [labels.setdefault(encoder.label(column, user.features), len(labels)) for column in columns]
        first_feature = len(history) + len(friends)
        values = np.zeros((count, first_feature + len(labels) + 1))
        for term in causes:
            if term.items is not None and term.by_item is not None:
                places = slice(len(history)) if len(term.items) == len(history) else history.searchsorted(term.items)
                values[:, places] += term.by_item
            if term.by_friend is not None and friends:
                by_friend = term.by_friend if name_friends else term.by_friend.sum(axis=1, keepdims=True)
                values[:, len(history) : first_feature] += by_friend
            if term.by_feature is not None and labels:
                values[:, first_feature:-1] += term.by_feature @ np.eye(len(labels))[owners]
            if term.baseline is not None:
                values[:, -1] += term.baseline
        others: list[OtherCause] = [("friend", name) for name in friends]
        others += [("feature", name) for name in labels]
        return cls(values, catalogue, history, [*others, ("baseline", None)])

    def largest(self, count: int) -> list[list[EvidenceLine]]:
        """Return for each item its `count` largest lines, for or against, and `other` if any are left."""
        listed = self._top(np.abs(self.values), count)
        left = (np.count_nonzero(self.values, axis=1) > count).tolist()
        for lines, total, more in zip(listed, self.values.sum(axis=1).tolist(), left, strict=True):
            if more:
                rest = total - sum(line["contribution"] for line in lines)
                lines.append({"kind": "other", "id": None, "contribution": rest})
        return listed

    def in_favour(self, count: int) -> list[list[EvidenceLine]]:
        return [[line for line in lines if line["contribution"] > 0] for lines in self._top(self.values, count)]

    def _top(self, keys: Matrix, count: int) -> list[list[EvidenceLine]]:
        rows = np.arange(len(keys))[:, None]
        if keys.shape[1] > 8 * count > 0:
            columns = np.sort(np.argpartition(-keys, count, axis=1)[:, :count], axis=1)
            columns = columns[rows, np.argsort(-keys[rows, columns], axis=1, kind="stable")]
        else:
            columns = np.argsort(-keys, axis=1, kind="stable")[:, :count]
        lines = {column: self._line(column) for column in set(columns.ravel().tolist())}
        return [
            [lines[column] | {"contribution": value} for column, value in zip(*row, strict=True) if value]
            for row in zip(columns.tolist(), self.values[rows, columns].tolist(), strict=True)
        ]

    def _line(self, column: int) -> EvidenceLine:
        if column < len(self.history):
            item = self.history[column]
            return {
                "kind": "item",
                "id": self.catalogue.ids[item],
                "title": self.catalogue.titles[item],
                "contribution": 0,
            }
        kind, name = self.others[column - len(self.history)]
        return {"kind": kind, "id": name, "contribution": 0}
