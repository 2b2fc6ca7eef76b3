"""A score's evidence: what each signal owes to each cause, with the largest causes listed and the rest in one line."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import BASELINE, MIN_SHARE, MOST_REASONS, Cause, Reason
from service.recommender.replies import EvidenceLine
from service.recommender.users import User
from service.state.costs import lazy
from solver.scoring.causes import add_columns, distinct_by_rank, favouring_causes, largest_causes
from solver.scoring.terms import Causes


class Naming(NamedTuple):
    """Which causes an explanation may name."""

    friends: bool
    for_public: bool
    """A shopper is told neither the features that the shop keeps of them, nor of any item that is not listed."""


class EvidenceTable:
    """The scores of t items by signal and by cause.

    The causes are the items of the history by id, then the friends, the user's features and the baseline.
    """

    def __init__(
        self, causes: Sequence[tuple[str, Causes]], count: int, user: User, context: ServingContext, naming: Naming
    ) -> None:
        """Add up the causes that each term, named by its signal, gives for `count` items."""
        self._catalogue = catalogue = context.catalogue
        self._for_public = naming.for_public
        named = np.concatenate([user.seen[:0], *[term.items for _, term in causes if term.items is not None]])
        history = distinct_by_rank(named, catalogue.id_ranks)
        friends: list[str | None] = [*user.friend_ids] if naming.friends else [None]
        # A number fills two columns and an embedding many, but each is one cause.
        encoder = context.model.snapshot.users.encoder
        labels: dict[str | None, int] = {}
        columns = user.state.features.columns.tolist()
        names = [None if naming.for_public else encoder.label(column, user.features) for column in columns]
        owners = [labels.setdefault(name, len(labels)) for name in names]
        first_feature = len(history) + len(friends)
        self._signals = list(dict.fromkeys([signal for signal, _ in causes]))
        self._values = np.zeros((len(self._signals), count, first_feature + len(labels) + 1))
        for signal, term in causes:
            own = self._values[self._signals.index(signal)]
            if term.items is not None and term.by_item is not None:
                add_columns(own, history, term.items, np.ascontiguousarray(term.by_item, float), catalogue.id_ranks)
            if term.by_friend is not None and user.friend_ids:
                by_friend = term.by_friend if naming.friends else term.by_friend.sum(axis=1, keepdims=True)
                own[:, len(history) : first_feature] += by_friend
            if term.by_feature is not None and labels:
                own[:, first_feature:-1] += term.by_feature @ np.eye(len(labels))[owners]
            if term.baseline is not None:
                own[:, -1] += term.baseline
        self._history = history.tolist()
        self._others = [Cause("friend", name) for name in friends]
        self._others += [*[Cause("feature", name) for name in labels], BASELINE]
        self._causes: dict[int, Cause] = {}
        """By column, those that have been needed. A long history has thousands more."""

    def largest(self, count: int) -> list[list[EvidenceLine]]:
        """Return for each item its `count` largest lines, for or against, and `other` if any are left."""
        columns, values, leaders, ends, rests = [found.tolist() for found in largest_causes(self._values, count)]
        heads = {column: self._head(self._cause(column)) for column in set(columns)}
        names = self._signals
        lines: list[EvidenceLine] = []
        for column, value, leader in zip(columns, values, leaders, strict=True):
            line = heads[column].copy()
            line["signal"] = names[leader]
            line["contribution"] = value
            lines.append(line)
        listed = [lines[start:end] for start, end in pairwise([0, *ends])]
        for own, rest in zip(listed, rests, strict=True):
            if not math.isnan(rest):
                own.append({"kind": "other", "id": None, "contribution": rest})
        return listed

    def in_favour(self, signal: str, place: int) -> list[Reason]:
        """Return the causes through which one signal speaks most for the item at a place."""
        row = self._signals.index(signal)
        columns, values = self._favouring
        pairs = zip(columns[row][place], values[row][place], strict=True)
        return [(self._cause(column), value) for column, value in pairs if value]

    @lazy
    def _favouring(self) -> list[Any]:
        return [found.tolist() for found in favouring_causes(self._values, MOST_REASONS, MIN_SHARE)]

    def _cause(self, column: int) -> Cause:
        if column >= len(self._history):
            return self._others[column - len(self._history)]
        if (cause := self._causes.get(column)) is None:
            item = self._history[column]
            is_secret = self._for_public and not self._catalogue.listed[item]
            cause = Cause("item") if is_secret else Cause("item", self._catalogue.ids[item], item)
            self._causes[column] = cause
        return cause

    def _head(self, cause: Cause) -> EvidenceLine:
        """Return a line of a cause, with its signal and its contribution yet to be filled in."""
        if cause.source is None:
            return {"kind": cause.kind, "id": cause.name, "signal": None, "contribution": 0}
        title = self._catalogue.product_title(cause.source)
        return {"kind": "item", "id": cause.name, "title": title, "signal": None, "contribution": 0}


def largest_lines(lines: Sequence[EvidenceLine], count: int) -> list[EvidenceLine]:
    """Return the `count` largest lines, and `other` for the rest."""
    named = sorted((line for line in lines if line["kind"] != "other"), key=lambda line: -abs(line["contribution"]))
    rest = [line["contribution"] for line in (*named[count:], *(line for line in lines if line["kind"] == "other"))]
    return [*named[:count], {"kind": "other", "id": None, "contribution": sum(rest)}] if rest else named
