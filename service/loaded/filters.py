"""Which items a filter lets through."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import orjson

from solver.numerics.arrays import Indices, Mask
from store.domain.records import TYPED_HEADING
from store.features.columns import category, is_embedding, is_number

Filter: TypeAlias = Mapping[str, Any]
"""For each feature: a value, a list of values of which any will do, or bounds under `gt`, `gte`, `lt` and `lte`."""

_BOOLEAN_WORDS = {
    True: ["true", "True", "TRUE", "yes", "Yes", "YES", "y", "Y"],
    False: ["false", "False", "FALSE", "no", "No", "NO", "n", "N"],
}


class FeatureIndex:
    """An item with a list passes if any member does. 7, 7.0 and "7" are equal; bounds compare like with like.

    `true` also matches "yes". What an import reads into a list or strips from a name can still be asked for as the
    file has it: "a, b" matches the list of just those two, and `genres:token_seq` is the feature `genres`.
    """

    def __init__(self, stored_features: Sequence[str]) -> None:
        self._size = len(stored_features)
        gathered: dict[tuple[str, bool], tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        for place, stored in enumerate(stored_features):
            for name, value in _values(stored):
                places, values = gathered[name, is_number(value)]
                places.append(place)
                values.append(value if is_number(value) else category(value))
        self._columns = {key: _Column(places, values, key[1]) for key, (places, values) in gathered.items()}

    def matches(self, conditions: Filter) -> Mask:
        passed = np.ones(self._size, bool)
        for name, condition in conditions.items():
            holds = np.zeros(self._size, bool)
            for numeric in (False, True):
                column = self._columns.get((name, numeric)) or self._columns.get((TYPED_HEADING.sub("", name), numeric))
                if column:
                    for places in column.find(condition):
                        holds[places] = True
            passed &= holds
        return passed


class _Column:
    """The numbers, or the texts, of one feature: distinct values in order, each with the places that have it."""

    def __init__(self, places: list[int], values: list[Any], numeric: bool) -> None:
        self._numeric = numeric
        if numeric:
            self._values, codes = np.unique(np.array(values, np.float64), return_inverse=True)
        else:
            ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
            self._values = np.array(list(ranks), object)
            codes = np.array([ranks[value] for value in values])
        self._places = np.array(places, np.int32)[np.argsort(codes, kind="stable")]
        self._starts = np.append(0, np.bincount(codes).cumsum())

    def find(self, condition: Any) -> Iterator[Indices]:
        if isinstance(condition, dict):
            if all(is_number(bound) == self._numeric for bound in condition.values()):
                yield self._between(condition)
            return
        for wanted in condition if isinstance(condition, list) else [condition]:
            if self._numeric:
                if (number := _as_number(wanted)) is not None:
                    yield self._equal_to(number)
            elif isinstance(wanted, bool):
                yield from map(self._equal_to, _BOOLEAN_WORDS[wanted])
            else:
                yield self._equal_to(text := category(wanted))
                if "," in text:
                    yield self._with_exactly({member for part in text.split(",") if (member := part.strip())})

    def _equal_to(self, value: str | float) -> Indices:
        return self._between({"gte": value, "lte": value})

    def _with_exactly(self, members: set[str]) -> Indices:
        """The places whose list has these members and no other."""
        places: Indices = self._places[:0]
        for number, member in enumerate(members):
            found = self._equal_to(member)
            places = np.intersect1d(places, found) if number else found
            if not len(places):
                break
        return places[np.bincount(self._places)[places] == len(members)] if len(places) else places

    def _between(self, bounds: Mapping[str, Any]) -> Indices:
        first = 0
        last = len(self._values)
        for name, bound in bounds.items():
            place = int(self._values.searchsorted(bound, "right" if name in ("gt", "lte") else "left"))
            first, last = (max(first, place), last) if name in ("gt", "gte") else (first, min(last, place))
        return self._places[self._starts[first] : self._starts[last]]


def _values(stored: str) -> Iterator[tuple[str, Any]]:
    if stored != "{}":
        for name, value in orjson.loads(stored).items():
            if not isinstance(value, list):
                yield name, value
            # Whole numbers may be sizes or years. Fractions are an embedding, which nobody filters by.
            elif not is_embedding(value) or all(member == int(member) for member in value):
                yield from ((name, member) for member in value)


def _as_number(value: Any) -> float | None:
    try:
        number = float(value)
    except ValueError:
        return None
    return number if number == number and category(number) == category(value) else None
