"""A score's evidence: what each signal owes to each cause, with the largest causes listed and the rest in one line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import MIN_SHARE, MOST_REASONS
from service.recommender.replies import EvidenceLine
from service.recommender.users import User
from service.state.catalogue import Catalogue
from service.state.costs import lazy
from solver.numerics.arrays import Matrix
from solver.scoring.causes import favouring_causes, largest_causes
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
    history: list[int]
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
        return cls(values, signals, catalogue, history.tolist(), [*others, ("baseline", None)], naming.for_public)

    def largest(self, count: int) -> list[list[EvidenceLine]]:
        """Return for each item its `count` largest lines, for or against, and `other` if any are left."""
        columns, values, leaders, ends, rests = (found.tolist() for found in largest_causes(self.values, count))
        causes = {column: self._cause(column) for column in set(columns)}
        names = self.signals
        lines: list[EvidenceLine] = [
            {**causes[column], "signal": names[leader], "contribution": value}
            for column, value, leader in zip(columns, values, leaders, strict=True)
        ]
        listed = [lines[start:end] for start, end in pairwise([0, *ends])]
        for own, rest in zip(listed, rests, strict=True):
            if not math.isnan(rest):
                own.append({"kind": "other", "id": None, "contribution": rest})
        return listed

    def in_favour(self, signal: str, place: int) -> list[EvidenceLine]:
        """Return the causes through which one signal speaks most for the item at a place."""
        row = self.signals.index(signal)
        columns, values = self._favouring
        pairs = zip(columns[row][place], values[row][place], strict=True)
        return [{**self._cause(column), "signal": signal, "contribution": value} for column, value in pairs if value]

    @lazy
    def _favouring(self) -> list[Any]:
        return [found.tolist() for found in favouring_causes(self.values, MOST_REASONS, MIN_SHARE)]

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
