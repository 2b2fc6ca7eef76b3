"""The one kind of cache that a server has, and the memory budget that its three instances share."""

import sys
from collections.abc import Callable, Hashable, Iterator, Set
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import cachetools

from service.state.background import paced

Result = TypeVar("Result")

USERS_SHARE = 1 / 32
RESULTS_SHARE = 1 / 32
_BYTES_PER_ENTRY = 500


class Key(NamedTuple):
    """Names an entry. Its owner is a number that one dataset's state, or one model, has to itself."""

    owner: Hashable
    name: Hashable = None


class _Entry(NamedTuple):
    value: Any
    size: int


class Cache:
    """Values in a bounded number of bytes. Those used least recently make room. Threads may share it."""

    def __init__(self, capacity: float) -> None:
        self.capacity = max(int(capacity), 1)
        self._entries = cachetools.LRUCache[Key, _Entry](self.capacity, lambda entry: entry.size)
        self._owners: set[Hashable] = set()
        self._lock = Lock()

    @property
    def size(self) -> float:
        return self._entries.currsize

    def get(self, key: Key) -> Any:
        """Return None if there is no such entry."""
        with self._lock:
            entry = self._entries.get(key)
        return entry.value if entry else None

    def peek(self, key: Key) -> Any:
        """As `get`, but it does not count as a use."""
        with self._lock:
            return cachetools.Cache.__getitem__(self._entries, key).value if key in self._entries else None

    def put(self, key: Key, value: Any, size: int) -> None:
        """A value that is larger than the cache is kept alone."""
        with self._lock:
            self._entries[key] = _Entry(value, min(size + _BYTES_PER_ENTRY, self.capacity))
            self._owners.add(key.owner)

    def has_room_for(self, key: Key, size: int) -> bool:
        """Say whether a value of this size could take a key's place with no other making room."""
        with self._lock:
            freed = cachetools.Cache.__getitem__(self._entries, key).size if key in self._entries else 0
            return self._entries.currsize - freed + size + _BYTES_PER_ENTRY <= self.capacity

    def drop(self, key: Key) -> None:
        with self._lock:
            self._entries.pop(key, None)

    def __iter__(self) -> Iterator[Key]:
        with self._lock:
            return iter(list(self._entries))

    def keep_owners(self, owners: Set[Hashable]) -> None:
        """Drop the entries of all other owners."""
        with self._lock:
            gone = self._owners - owners
            self._owners -= gone
        for key in paced(self if gone else ()):
            if key.owner in gone:
                self.drop(key)


class Budget(NamedTuple):
    """One process's memory. Each kind of value has its share, so that a flood of one kind pushes out no other."""

    datasets: Cache
    users: Cache
    results: Cache

    @classmethod
    def of(cls, size: int) -> "Budget":
        shares = 1 - USERS_SHARE - RESULTS_SHARE, USERS_SHARE, RESULTS_SHARE
        return cls(*(Cache(size * share) for share in shares))


class Memo(NamedTuple):
    """Where one version of a catalogue, or of a model, keeps what is worked out from it."""

    cache: Cache
    owner: int
    version: Hashable = None

    def get(self, name: Hashable, make: Callable[[], Result], *inputs: object) -> Result:
        """Return what was last made under a name, if that was from this version and equal inputs. Else make it anew."""
        key = Key(self.owner, name)
        source = self.version, inputs
        if (kept := self.cache.get(key)) is None or kept[0] != source:
            kept = source, make()
            self.cache.put(key, kept, size_of((name, kept)))
        return kept[1]


def size_of(value: object) -> int:
    """Return about the bytes of an array or a text, or of the tuples and objects that hold some."""
    if hasattr(value, "nbytes"):
        return value.nbytes
    parts = value if isinstance(value, tuple | list) else getattr(value, "__dict__", {}).values()
    return sys.getsizeof(value) + sum(map(size_of, parts))
