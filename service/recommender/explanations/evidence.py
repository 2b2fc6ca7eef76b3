"""A score's evidence: what each signal owes to each cause, with the largest causes listed and the rest in one line."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import MIN_SHARE
from service.recommender.replies import EvidenceLine
from service.recommender.users import User
from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices, Matrix
from solver.scoring.terms import Causes

OtherCause = tuple[Literal["friend", "feature", "baseline"], str | None]


class Naming(NamedTuple):
    """Which causes an explanation may name."""

    friends: bool
    for_public: bool
    """A shopper is told neither the features that the shop keeps of them, nor of any item that is not listed."""


@dataclass(frozen=True)
class EvidenceTable:
    """The scores of t items by signal and by cause. The causes are the items in `history`, then the `others`."""

    values: Matrix
    """(signals, t, causes)"""
    signals: list[str]
    catalogue: Catalogue
    history: Indices
    others: list[OtherCause]
    for_public: bool

    @classmethod
    def of(
        cls, causes: Sequence[tuple[str, Causes]], count: int, user: User, context: ServingContext, naming: Naming
    ) -> "EvidenceTable":
        """Add up the causes that each term, named by its signal, gives for `count` items."""
        catalogue = context.catalogue
        named = np.concatenate([user.seen[:0], *(term.items for _, term in causes if term.items is not None)])
        ranks, firsts = np.unique(catalogue.id_ranks[named], return_index=True)
        history = named[firsts]
        friends: list[str | None] = [*user.friend_ids] if naming.friends else [None]
        # A number fills two columns and an embedding many, but each is one cause.
        encoder = context.model.snapshot.users.encoder
        labels: dict[str | None, int] = {}
        columns = user.state.features.columns.tolist()
        names = (None if naming.for_public else encoder.label(column, user.features) for column in columns)
        owners = [labels.setdefault(name, len(labels)) for name in names]
        first_feature = len(history) + len(friends)
        signals = list(dict.fromkeys(signal for signal, _ in causes))
        values = np.zeros((len(signals), count, first_feature + len(labels) + 1))
        for signal, term in causes:
            own = values[signals.index(signal)]
            if term.items is not None and term.by_item is not None:
                own[:, ranks.searchsorted(catalogue.id_ranks[term.items])] += term.by_item
            if term.by_friend is not None and friends:
                by_friend = term.by_friend if naming.friends else term.by_friend.sum(axis=1, keepdims=True)
                own[:, len(history) : first_feature] += by_friend
            if term.by_feature is not None and labels:
                own[:, first_feature:-1] += term.by_feature @ np.eye(len(labels))[owners]
            if term.baseline is not None:
                own[:, -1] += term.baseline
        others: list[OtherCause] = [("friend", name) for name in friends]
        others += [("feature", name) for name in labels]
        return cls(values, signals, catalogue, history, [*others, ("baseline", None)], naming.for_public)

    def largest(self, count: int) -> list[list[EvidenceLine]]:
        """Return for each item its `count` largest lines, for or against, and `other` if any are left."""
        totals = self._totals
        columns = _top_columns(np.abs(totals), count)
        rows = np.arange(len(totals))[:, None]
        values = totals[rows, columns]
        leaders = np.zeros(columns.shape, int)
        if len(self.signals) > 1:
            leaders = (self.values[:, rows, columns] * np.sign(values)).argmax(axis=0)
        listed = self._lines(columns, values, leaders)
        left = (np.count_nonzero(totals, axis=1) > count).tolist()
        rests = (totals.sum(axis=1) - values.sum(axis=1)).tolist()
        for lines, rest, more in zip(listed, rests, left, strict=True):
            if more:
                lines.append({"kind": "other", "id": None, "contribution": rest})
        return listed

    def in_favour(self, signal: str, count: int) -> list[list[EvidenceLine]]:
        """Return for each item the `count` causes through which one signal speaks most for it."""
        place = self.signals.index(signal)
        own = self.values[place]
        if len(self.signals) > 1:
            # Of the causes that matter to this signal, those lead that do in the evidence. One against is no reason.
            matters = (own > 0) & (own >= MIN_SHARE * own.max(axis=1, keepdims=True))
            own = np.where(matters, self._totals, 0)
        columns = _top_columns(own, count)
        values = own[np.arange(len(own))[:, None], columns]
        return self._lines(columns, np.maximum(values, 0), np.full(columns.shape, place))

    @cached_property
    def _totals(self) -> Matrix:
        return self.values[0] if len(self.signals) == 1 else self.values.sum(axis=0)

    def _lines(self, columns: Indices, values: Matrix, signals: Indices) -> list[list[EvidenceLine]]:
        causes = {column: self._cause(column) for column in set(columns.ravel().tolist())}
        names = self.signals
        return [
            [
                {**causes[column], "signal": names[signal], "contribution": value}
                for column, value, signal in zip(*row, strict=True)
                if value
            ]
            for row in zip(columns.tolist(), values.tolist(), signals.tolist(), strict=True)
        ]

    def _cause(self, column: int) -> EvidenceLine:
        if column < len(self.history):
            item = self.history[column]
            if self.for_public and not self.catalogue.listed[item]:
                return {"kind": "item", "id": None, "signal": None, "contribution": 0}
            title = self.catalogue.product_title(item)
            return {"kind": "item", "id": self.catalogue.ids[item], "title": title, "signal": None, "contribution": 0}
        kind, name = self.others[column - len(self.history)]
        return {"kind": kind, "id": name, "signal": None, "contribution": 0}


def largest_lines(lines: Sequence[EvidenceLine], count: int) -> list[EvidenceLine]:
    """Return the `count` largest lines, and `other` for the rest."""
    named = sorted((line for line in lines if line["kind"] != "other"), key=lambda line: -abs(line["contribution"]))
    rest = [line["contribution"] for line in (*named[count:], *(line for line in lines if line["kind"] == "other"))]
    return [*named[:count], {"kind": "other", "id": None, "contribution": sum(rest)}] if rest else named


def _top_columns(keys: Matrix, count: int) -> Indices:
    if count == 1:
        return keys.argmax(axis=1)[:, None]
    if not keys.shape[1] > 8 * count > 0:
        return np.argsort(-keys, axis=1, kind="stable")[:, :count]
    rows = np.arange(len(keys))[:, None]
    columns = np.sort(np.argpartition(-keys, count, axis=1)[:, :count], axis=1)
    return columns[rows, np.argsort(-keys[rows, columns], axis=1, kind="stable")]
