"""What people chose after each search. A user has one vote for an item, however many events they send."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from functools import lru_cache
from itertools import groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from service.state.background import Background, declare_bulk, paced
from service.state.events import BULK_PAIRS
from service.state.numbering import Numbering
from solver.meanings import Meaning
from store.domain.feedback import Events, fold, numbered, rules_of, seconds_of
from store.reading.searches import SearchEvent, changed_searches, newest_searches
from store.search.languages import DEFAULT_LANGUAGE, stem
from store.search.tokens import chunks_of, words_of_chunk
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.event_changes import id_key, page_end

MAX_PAIRS = 300_000
"""A scan reads the newest so many pairs of user and item. Another is due at twice as many votes."""
BULK_SCAN_EVENTS = 20_000
_QUERIES_PER_PAIR = 20
_PAIRS_AT_ONCE = 1_000
_WEIGHTS = {Meaning.LOOK: 1.0, Meaning.WANT: 2.0, Meaning.HAVE: 2.0, Meaning.PURCHASE: 3.0}
_BYTES_PER_VOTE = 250
_VOTE = np.dtype([("user", np.int64), ("item", np.int64), ("weight", np.float64), ("time", np.float64)])

Votes: TypeAlias = NDArray[Any]
"""Of the type `_VOTE`. A change makes a new array."""


@lru_cache(maxsize=4096)
def key_of(query: str) -> str:
    """Return what is the same for "Red Shoes" and "shoe red"."""
    words = (word for chunk in chunks_of(query) for word in words_of_chunk(chunk))
    return " ".join(
        sorted({stem(word.token, DEFAULT_LANGUAGE) + (word.unit or "") + "×" * word.is_side for word in words})
    )


class _Vote(NamedTuple):
    user: int
    item: int
    weight: float
    time: float


class Choices:
    """The votes under each query's key. One thread at a time may change them."""

    def __init__(self, db: Database, dataset: Dataset, numbering: Numbering, background: Background) -> None:
        """Scan the events."""
        self._db = db
        self._numbering = numbering
        self._votes: dict[str, Votes] = {}
        self._keys: dict[int, dict[int, tuple[str, ...]]] = {}
        """By user and item, the keys under which they have a vote."""
        self._count = 0
        if is_large := dataset.events_written > BULK_SCAN_EVENTS:
            declare_bulk()
        with background.large_task if is_large else nullcontext(), db.read(slow=True) as connection:
            dataset = dataset_by_id(connection, dataset.id)
            self._replace([], self._votes_of(dataset, newest_searches(connection, dataset, MAX_PAIRS)))
        self._most = max(2 * self._count, 2 * MAX_PAIRS)
        self.revision = dataset.revision

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return _BYTES_PER_VOTE * (self._count + len(self._keys) + len(self._votes))

    def after(self, query: str) -> Votes | None:
        return self._votes.get(key_of(query)) if self._votes else None

    def follow(self, dataset: Dataset) -> bool:
        """Take in the log up to the dataset's revision. Return False if a new scan is needed instead."""
        if self._count > self._most:
            return False
        if page_end(self._db, dataset, self.revision, BULK_PAIRS):
            declare_bulk()
        if (changes := changed_searches(self._db, dataset, self.revision)) is None:
            return False
        events = sorted(changes.events, key=attrgetter("user_id", "item_id"))
        pairs = [(user, item) for user in changes.removed_users for item in self._keys.get(user, ())]
        indexes = self._numbering.indexes
        pairs += [(id_key(event.user_id), indexes.get(event.item_id, -1)) for event in paced(events)]
        self._replace(pairs, self._votes_of(dataset, events))
        self.revision = dataset.revision
        return True

    def _replace(self, pairs: Sequence[tuple[int, int]], votes: Iterable[tuple[str, _Vote]]) -> None:
        """Put some votes in the place of all those of some pairs of user and item."""
        gone = defaultdict[str, list[int]](list)
        for user, item in paced(pairs):
            own = self._keys.get(user, {})
            for key in own.pop(item, ()):
                gone[key].append(user ^ item)
            if not own:
                self._keys.pop(user, None)
        added = defaultdict[str, list[_Vote]](list)
        for key, vote in paced(votes):
            own = self._keys.setdefault(vote.user, {})
            own[vote.item] = (*own.get(vote.item, ()), key)
            added[key].append(vote)
        for key in paced(gone.keys() | added.keys()):
            before = self._votes.get(key, np.zeros(0, _VOTE))
            kept = before[~np.isin(before["user"] ^ before["item"], gone[key])] if key in gone else before
            after = np.concatenate([kept, np.array(added.get(key, []), _VOTE)])
            self._count += len(after) - len(before)
            if len(after):
                self._votes[key] = after
            else:
                del self._votes[key]

    def _votes_of(self, dataset: Dataset, events: Iterable[SearchEvent]) -> Iterator[tuple[str, _Vote]]:
        """A vote weighs by the most that the user did with the item, of what still stands. The events come by pair."""
        by_pair = (list(own) for _, own in groupby(events, attrgetter("user_id", "item_id")))
        searched = (own for own in by_pair if any(event.query for event in own))
        while pairs := list(islice(searched, _PAIRS_AT_ONCE)):
            _, _, types, timestamps, weights, ratings, _ = zip(*(event for own in pairs for event in own), strict=True)
            type_names, codes = numbered(types)
            numbers = np.arange(len(pairs)).repeat(list(map(len, pairs)))
            times = seconds_of(np.array(timestamps, np.int64))
            folded = Events(numbers, codes, np.array(weights, np.float64), np.array(ratings, np.float64), times)
            feedback = fold(folded, rules_of(dataset.meanings, type_names))
            stands = np.flatnonzero((feedback.event_strengths > 0) & (feedback.weights[numbers] > 0))
            most = np.zeros(len(pairs))
            np.maximum.at(most, numbers[stands], [_WEIGHTS.get(each, 1.0) for each in feedback.event_meanings[stands]])
            latest = np.full(len(pairs), np.nan)
            np.fmax.at(latest, numbers, times)
            items = self._numbering.number([own[0].item_id for own in pairs])
            chose = iter((feedback.event_meanings <= Meaning.PURCHASE).tolist())
            for own, item, weight, time in zip(pairs, items.tolist(), most.tolist(), latest.tolist(), strict=True):
                keys = sorted({key_of(event.query) for event in own if next(chose) and event.query} - {""})
                vote = _Vote(id_key(own[0].user_id), item, weight, time)
                yield from ((key, vote) for key in keys[:_QUERIES_PER_PAIR] if weight)
