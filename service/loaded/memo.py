"""A small cache of what is costly to work out for every item, such as the items that pass a filter."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT_ITEMS = 32_000_000
_MOST_KEPT = 256


class Memo:
    """Keeps the results that were used last: the more items each is about, the fewer. Threads may share it."""

    def __init__(self, items: int = 0) -> None:
        self._capacity = max(min(_KEPT_ITEMS // max(items, 1), _MOST_KEPT), 8)
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._results

    def latest_keys(self) -> list[Hashable]:
        with self._lock:
            return list(reversed(self._results))

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
        result = make()
        with self._lock:
            self._results[key] = result
            if len(self._results) > self._capacity:
                self._results.popitem(last=False)
        return result
