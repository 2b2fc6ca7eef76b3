"""What may truly be said of other people. Each claim carries the fact that it rests on, as it was counted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from service.recommender.replies import Fact
from service.state.tallies import DatasetTallies
from store.domain.conditions import duration_seconds
from store.domain.event_types import BOUGHT, Verb

MIN_USERS = 3
SHOWN_USERS = 5
"""From this count on, a sentence gives it beside "often"."""
OFTEN_SHARE = 0.1
MIN_LIFT = 2
STANDARD_ERRORS = 2
_PURCHASE_SHARE = 0.2
"""A count is of buyers, unless another verb has over five times as many users."""
_WINDOWS = {"1h": "hour", "1d": "day", "7d": "week", "30d": "30 days"}
_TRENDING_USERS = 10
"""A trend is told over the shortest window that has so many, or else over the longest."""
_WINDOW_MARGIN = 0.01
"""A window is counted this much shorter, so that its count still holds while the reply is read."""


class Clause(NamedTuple):
    """One reason of a summary. It has a fact if it speaks of other people."""

    text: str
    fact: Fact | None = None


class Followers(NamedTuple):
    """Of the users who did a first thing with one item, those who then did something with another."""

    users: int
    of: int
    first: Verb
    then: Verb

    @property
    def are_many(self) -> bool:
        return self.users >= OFTEN_SHARE * self.of

    def merit(self) -> tuple[object, ...]:
        """Ties go by the words, since each process numbers the verbs as it meets them."""
        return self.are_many, self.then == BOUGHT, self.first == BOUGHT, self.users, self.first, self.then


class Claims:
    """The claims that one list may make, at its time. Events after `until` are in no count."""

    def __init__(self, view: DatasetTallies, at: float, until: float) -> None:
        self._view = view
        self._tallies = view.tallies
        self._at = at
        self._until = until

    def at(self, time: float) -> "Claims":
        return Claims(self._view, time, self._until)

    def followers(self, source: int, item: int) -> Followers | None:
        """Count the people who went from the source to the item, if clearly more did than have the item anyway."""
        verbs = self._view.verbs
        found = []
        for first, then, users, of, expected in self._tallies.followed(source, item, self._until, MIN_USERS):
            is_clear = users >= max(MIN_LIFT * expected, expected + STANDARD_ERRORS * math.sqrt(expected))
            if is_clear and (first == then or verbs[then] == BOUGHT):
                found.append(Followers(users, max(of, users), verbs[first], verbs[then]))
        return max(found, key=Followers.merit, default=None)

    def followed(self, followers: Followers, source_id: str, name: str) -> Clause:
        users, of, first, then = followers
        fact: Fact = {"kind": "followed", "item_id": source_id, "users": users, "of": of}
        who = f"people who {first.of(name)}"
        if not followers.are_many:
            return Clause(f"{users:,} {who} {then.of('this')} later", fact)
        count = f" ({users:,} of {of:,})" if users >= SHOWN_USERS and self._view.one_in == 1 else ""
        return Clause(f"{who} often {then.of('this')} later{count}", fact)

    def trending(self, item: int) -> Clause | None:
        """Say how many had an item lately, of which the caller knows that it is rising."""
        found = None
        for window, period in _WINDOWS.items():
            found = self.trending_in(item, window, period) or found
            if found and found.fact and found.fact["users"] >= _TRENDING_USERS:
                break
        return found

    def trending_in(self, item: int, window: str, period: str) -> Clause | None:
        start = self._at - (1 - _WINDOW_MARGIN) * duration_seconds(window)
        users, verb = self._most_telling(self._tallies.users_between(item, start, self._at).tolist())
        if not verb:
            return None
        fact: Fact = {"kind": "trending", "users": users, "window": window}
        return Clause(f"it is trending: {users:,} people {verb.of('it')} in the last {period}", fact)

    def popular(self, item: int) -> Clause | None:
        """Call an item popular if it has at least as many users as the average item."""
        counts = self._tallies.users_between(item, end=self._until).tolist()
        users, verb = self._most_telling(counts)
        if not verb or sum(counts[:-1]) < self._tallies.usual_count:
            return None
        return Clause(f"it is popular: {users:,} people {verb.of('it')}", {"kind": "popular", "users": users})

    def _most_telling(self, counts: Sequence[int]) -> tuple[int, Verb | None]:
        if counts[-1] < MIN_USERS:
            return 0, None
        verbs = self._view.verbs
        # Ties go by the words, since each process numbers the verbs as it meets them.
        code = min(range(len(verbs)), key=lambda each: (-counts[each], verbs[each]), default=0)
        if BOUGHT in verbs and counts[verbs.index(BOUGHT)] >= max(MIN_USERS, _PURCHASE_SHARE * counts[code]):
            code = verbs.index(BOUGHT)
        return counts[code], verbs[code] if counts[code] >= MIN_USERS else None


def together(source_id: str, name: str, users: int, verb: Verb) -> Clause | None:
    """Say how many had an item in one basket with the source."""
    if users < MIN_USERS:
        return None
    fact: Fact = {"kind": "together", "item_id": source_id, "users": users}
    return Clause(f"{users:,} people {verb.of('this')} together with {name}", fact)
