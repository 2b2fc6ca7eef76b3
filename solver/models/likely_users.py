"""Finding the users who score highest for an item, by scoring only the likely ones.

A user is summed up by how their last items are linked to the wanted one. A linear model of those sums is fitted to the
exact scores so far, and chooses whom to score next. Its guesses are never returned, so a poor fit costs only misses.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float32, float64, int64

from solver.meanings import Standing
from solver.models.item_table import ItemTable
from solver.models.signals import KERNELS, RECENT_EVENTS, REGULAR_EVENTS, SESSION_SECONDS, TermInputs, TrainedModel
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import ascending_order

ROUNDS = 8
STANDINGS = len(Standing)
_HAS_HISTORY, _IN_SESSION, _IS_REGULAR, _LOG_LENGTH, _HAS_OWN, _CONTEXTS = range(6)
"""After the standings come what chooses a user's weights, and then each link under each kernel."""
_RIDGE = 1e-3
_ROWS_AT_ONCE = 50
"""Requests wait for the live counts while so many of their rows are read."""


def links_to(item: int, trained: TrainedModel, only_it: TermInputs) -> Matrix:
    """Return (items, links): how having each item bears on this one. `only_it` is of a user who has had it alone."""
    vectors = only_it.items.vectors
    everything = np.arange(len(vectors))
    wanted = np.array([item])
    columns = [everything == item, vectors.dot(everything, vectors.as_scored(wanted)[0].astype(np.float64))]
    if only_it.folded_in:
        columns.append(vectors.dot(everything, np.asarray(only_it.folded_in.vector, np.float64)))
    for arrays in trained.blend.arrays.values():
        if arrays.keys() >= {"starts", "items", "values"}:
            rows, values = _column(ItemTable.unpack(arrays), trained.binding.rows_of(wanted)[0])
            columns += _spread(trained.binding.items_of(rows), values, len(vectors))
    if live := only_it.items.live:
        moment = only_it.user.at, only_it.user.is_now
        around = live.successors(wanted, *moment)
        columns += _spread(around.items, around.values, len(vectors))
        # The live counts have no columns. The items around this one are the likeliest to have it around them.
        own = np.zeros_like(around.values)
        for first in range(0, len(own), _ROWS_AT_ONCE):
            rows, values = _column(live.successors(around.items[first : first + _ROWS_AT_ONCE], *moment), item)
            own[first + rows] = values
        columns += _spread(around.items, own, len(vectors))
    return np.column_stack(columns).astype(np.float32)


def _column(table: ItemTable, item: int) -> tuple[Indices, Matrix]:
    """Return the rows that have an entry for an item, and those entries' values."""
    entries = np.flatnonzero(table.items == item)
    return table.starts.searchsorted(entries, "right") - 1, table.values[entries]


def _spread(items: Indices, values: Matrix, size: int) -> list[Vector]:
    """Return each column of values with a place for every item."""
    known = (items >= 0) & (items < size)
    spread = np.zeros((size, values.shape[1]), np.float32)
    spread[items[known]] = values[known]
    return list(spread.T)


class Summaries:
    """What the linear model knows of some users, who are numbered from zero."""

    def __init__(self, users: int, links: Matrix, at: float) -> None:
        self._links = links
        self._at = at
        self.values = np.zeros((users, STANDINGS + _CONTEXTS + KERNELS * links.shape[1]), np.float32)

    def add(self, users: Indices, items: Indices, times: Vector) -> None:
        """Take all the positive events of some users."""
        order = np.argsort(users, kind="stable")
        times = np.fmax(times, -np.inf)
        _summarise(self.values, users[order], items[order], times[order], self._links, self._at)

    def add_standings(self, users: Indices, standings: Indices) -> None:
        """Take where some users stand with the wanted item."""
        self.values[users, standings] = 1

    def add_own_items(self, users: Indices) -> None:
        """Take the users whose lists may hold items of their own."""
        self.values[users, STANDINGS + _HAS_OWN] = 1

    def search(self, score: Callable[[Indices], Vector], count: int) -> None:
        """Call `score` for `count` users in all. It gives NaN for one who may not be returned."""
        values = self.values
        values /= np.sqrt(np.einsum("uf,uf->f", values, values) / len(values)).clip(1e-12)
        scored = np.zeros(0, np.int64)
        scores = np.zeros(0)
        size = count // ROUNDS
        # At first, half are the most unusual, such as those with strong links, and half are spread over everyone.
        guesses = np.vecdot(values, values)
        guesses[:: 2 * len(values) // size] = np.inf
        for _ in range(ROUNDS):
            guesses[scored] = -np.inf
            chosen = np.sort(np.argpartition(-guesses, size)[:size])
            scored = np.append(scored, chosen)
            scores = np.append(scores, score(chosen))
            guesses = values @ _fitted(values[scored], scores)


def _fitted(values: Matrix, scores: Vector) -> Vector:
    """Return the weights of a ridge regression, in which one who may not be returned is below all others."""
    known = scores[~np.isnan(scores)]
    scores = np.nan_to_num(scores, nan=known.min() - (known.std() or 1) if len(known) else 0)
    centred = values - values.mean(axis=0, dtype=np.float64)
    gram = centred.T @ centred + _RIDGE * len(values) * np.eye(values.shape[1])
    return np.linalg.solve(gram, centred.T @ scores).astype(np.float32)


@kernel(float32[:, ::1], readonly(int64), readonly(int64), readonly(float64), readonly(float32, 2), float64)
def _summarise(values: Any, users: Any, items: Any, times: Any, links: Any, at: float) -> None:
    """Sum the links of each user's items under about the kernels of `RecentItems`, and without times all of them."""
    first = 0
    while first < len(users):
        end = first + 1
        while end < len(users) and users[end] == users[first]:
            end += 1
        newest_first = first + ascending_order(-times[first:end])
        newest = times[newest_first[0]]
        own = values[users[first], STANDINGS:]
        own[_HAS_HISTORY] = 1
        own[_IN_SESSION] = at - newest <= SESSION_SECONDS
        own[_IS_REGULAR] = end - first >= REGULAR_EVENTS
        own[_LOG_LENGTH] = np.log(end - first)
        used = newest_first[: RECENT_EVENTS if newest > -np.inf else end - first]
        start = 0
        quick = slow = 1.0
        while start < len(used):
            stop = start + 1
            while stop < len(used) and times[used[stop]] == times[used[start]]:
                stop += 1
            share = 1 / np.sqrt(stop - start)
            weights = quick * share, slow * share, 1 / np.sqrt(len(used))
            for event in used[start:stop]:
                for link in range(links.shape[1]):
                    for place in range(KERNELS):
                        own[_CONTEXTS + KERNELS * link + place] += weights[place] * links[items[event], link]
            start = stop
            quick *= 0.25
            slow *= 0.8
        first = end
