"""What a process has worked out for the users whom it served last, in bounded memory."""

from collections import OrderedDict
from collections.abc import Collection
from threading import Lock
from typing import Generic, NamedTuple, TypeVar

from service.loaded.pacing import giving_way, paced

Value = TypeVar("Value")

_DROPPING_SECONDS = 2


class _Entry(NamedTuple, Generic[Value]):
    value: Value
    size: int


class UserCache(Generic[Value]):
    """A value for each loaded model and user. Those used least recently make room. The caller checks for staleness."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: OrderedDict[tuple[int, str], _Entry[Value]] = OrderedDict()
        self._models: set[int] = set()
        self._lock = Lock()
        self.size = 0

    def get(self, model: int, user_id: str) -> Value | None:
        """`model` is a loaded model's `serial`."""
        with self._lock:
            if (entry := self._entries.get((model, user_id))) is None:
                return None
            self._entries.move_to_end((model, user_id))
            return entry.value

    def put(self, model: int, user_id: str, value: Value, size: int) -> None:
        with self._lock:
            self._remove((model, user_id))
            self._entries[model, user_id] = _Entry(value, size)
            self._models.add(model)
            self.size += size
            while self.size > self._capacity:
                self._remove(next(iter(self._entries)))

    def keep_models(self, models: Collection[int]) -> None:
        """Drop the values of all other models."""
        with self._lock:
            gone = self._models.difference(models)
            self._models -= gone
            keys = list(self._entries) if gone else []
        with giving_way(_DROPPING_SECONDS):
            for key in paced(keys):
                if key[0] in gone:
                    with self._lock:
                        self._remove(key)

    def _remove(self, key: tuple[int, str]) -> None:
        if entry := self._entries.pop(key, None):
            self.size -= entry.size
