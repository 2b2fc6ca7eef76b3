"""Simple rules to compare with. They count every event as it happens, and share no code with whyrec."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from benchmarks.next_item.datasets import DAY, HOUR, Events
from benchmarks.next_item.protocols import Task, evaluate

Scores = NDArray[np.floating]

TRENDS = {
    "popularity": inf,
    "trending, half-life 1 hour": HOUR,
    "trending, half-life 4 hours": 4 * HOUR,
    "trending, half-life 2 days": 2 * DAY,
    "trending, half-life 20 days": 20 * DAY,
}
OWN_ITEMS = {"own items again, by count": inf, "own items again, half-life 30 days": 30 * DAY}
OPEN_ITEMS = {"own items not bought, half-life 1 hour": HOUR, "own items not bought, half-life 1 day": DAY}
CART_WEIGHT = 10
SUCCESSORS = {"successors of the last item": 1, "successors of the last ten items": 10}
STEP_DECAY = 0.75


class Rule(Protocol):
    """A score for every item. The rule has nothing to say for an item whose score is not positive."""

    def observe(self, events: Events) -> None:
        """Count events: first those to train on, then later ones."""

    def scores(self, user: int, history: list[int]) -> Scores:
        """Return (items,) scores for a user who has had these items, oldest first."""


class RuleRecommender:
    """Ranks by its first rule, and fills up a short list from the next."""

    def __init__(self, task: Task, *rules: Rule) -> None:
        self._task = task
        self._rules = rules
        self._histories: defaultdict[int, list[int]] = defaultdict(list)
        self.observe(task.train)

    def observe(self, events: Events) -> None:
        for user, items in events.by_user().items():
            self._histories[user] += items
        for rule in self._rules:
            rule.observe(events)

    def recommend(self, users: Sequence[int]) -> list[list[int]]:
        return [self._best(user) for user in users]

    def _best(self, user: int) -> list[int]:
        history = self._histories[user]
        ranked: list[int] = []
        for rule in self._rules:
            if wanted := self._task.k - len(ranked):
                excluded = ranked if self._task.repeats else ranked + history
                ranked += _top_positive(rule.scores(user, history), excluded, wanted)
        return ranked


class Trending:
    """Each item's count of events, decayed by their age. With an infinite half-life this is popularity."""

    def __init__(self, item_count: int, half_life: float) -> None:
        self._half_life = half_life
        self._counts = np.zeros(item_count)
        self._now = 0

    def observe(self, events: Events) -> None:
        now = events.times[-1]
        self._counts *= 0.5 ** ((now - self._now) / self._half_life)
        np.add.at(self._counts, events.items, 0.5 ** ((now - events.times) / self._half_life))
        self._now = now

    def scores(self, user: int, history: list[int]) -> Scores:
        return self._counts


class OwnItems:
    """The user's own count of events on each item, decayed by their age."""

    def __init__(self, item_count: int, half_life: float) -> None:
        self._item_count = item_count
        self._half_life = half_life
        self._times: defaultdict[int, list[int]] = defaultdict(list)

    def observe(self, events: Events) -> None:
        for user, time in zip(events.users.tolist(), events.times.tolist(), strict=True):
            self._times[user].append(time)

    def scores(self, user: int, history: list[int]) -> Scores:
        times = np.array(self._times[user])
        weights = 0.5 ** ((times.max(initial=0) - times) / self._half_life)
        return np.bincount(np.array(history, np.int64), weights, self._item_count)


class OpenItems:
    """The user's items that they have not bought since they last met them, by how lately, and a cart for most."""

    def __init__(self, item_count: int, half_life: float) -> None:
        self._item_count = item_count
        self._half_life = half_life
        self._open: defaultdict[int, dict[int, list[tuple[int, float]]]] = defaultdict(dict)

    def observe(self, events: Events) -> None:
        for user, item, time, kind in zip(*(column.tolist() for column in vars(events).values()), strict=True):
            if kind == "purchase":
                self._open[user].pop(item, None)
            else:
                self._open[user].setdefault(item, []).append((time, CART_WEIGHT if kind == "cart" else 1))

    def scores(self, user: int, history: list[int]) -> Scores:
        scores = np.zeros(self._item_count)
        now = max((events[-1][0] for events in self._open[user].values()), default=0)
        for item, events in self._open[user].items():
            scores[item] = sum(weight * 0.5 ** ((now - time) / self._half_life) for time, weight in events)
        return scores


class Successors:
    """How often each item has followed the user's last items, in anyone's events as the file orders them.

    With C[i, j] the count of j within `steps` after i, the score of j is the sum of ln(1 + C[i, j]) over the user's
    last `steps` items i. In the count and in the sum, each step further away weighs `STEP_DECAY` times as much.
    """

    def __init__(self, item_count: int, steps: int) -> None:
        self._item_count = item_count
        self._weights = [STEP_DECAY**step for step in range(steps)]
        self._counts: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._histories: defaultdict[int, list[int]] = defaultdict(list)

    def observe(self, events: Events) -> None:
        for user, item in zip(events.users.tolist(), events.items.tolist(), strict=True):
            history = self._histories[user]
            for earlier, weight in zip(reversed(history), self._weights, strict=False):
                self._counts[earlier][item] += weight
            history.append(item)

    def scores(self, user: int, history: list[int]) -> Scores:
        scores = np.zeros(self._item_count)
        for earlier, weight in zip(reversed(history), self._weights, strict=False):
            counts = self._counts[earlier]
            scores[np.fromiter(counts, np.int64)] += weight * np.log1p(np.fromiter(counts.values(), float))
        return scores


def simple_rules(task: Task, validation: Task, item_count: int) -> Iterator[tuple[str, RuleRecommender]]:
    """Yield each rule with its name. Personal rules are filled up with the trend that is best on `validation`."""
    for name, half_life in TRENDS.items():
        yield name, RuleRecommender(task, Trending(item_count, half_life))

    def validated(half_life: float) -> float:
        return evaluate(validation, RuleRecommender(validation, Trending(item_count, half_life))).mean()

    best_half_life = max(TRENDS.values(), key=validated)
    if task.repeats:
        for name, half_life in OWN_ITEMS.items():
            yield name, RuleRecommender(task, OwnItems(item_count, half_life), Trending(item_count, best_half_life))
    if task.goal == "purchase":
        for name, half_life in OPEN_ITEMS.items():
            yield name, RuleRecommender(task, OpenItems(item_count, half_life), Trending(item_count, best_half_life))
    for name, steps in SUCCESSORS.items():
        yield name, RuleRecommender(task, Successors(item_count, steps), Trending(item_count, best_half_life))


def _top_positive(scores: Scores, excluded: list[int], k: int) -> list[int]:
    """Return up to k items with a positive score, the best first. Ties go by id."""
    eligible = scores > 0
    eligible[excluded] = False
    items = np.flatnonzero(eligible)
    values = scores[items]
    if len(items) > k:
        items = items[values >= np.partition(values, -k)[-k]]
    return items[np.argsort(-scores[items], kind="stable")[:k]].tolist()
