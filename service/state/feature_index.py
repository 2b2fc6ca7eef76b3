"""An index of the items' features, which finds the items that pass a filter."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from service.state.background import paced
from service.state.costs import lazy, spend
from service.state.instants import NOT_A_DATE, instant_of, instants_of_numbers
from solver.numerics.arrays import Indices, Mask, Vector
from store.domain.conditions import BOUNDS, Filter, is_alternatives
from store.domain.records import TYPED_HEADING
from store.features.columns import category, is_embedding, is_number

DURING = "during"
AMONG = "among"
"""Operators of a resolved filter: the first and the last instant of a period, and a list of values."""
FOR_EVER = (NOT_A_DATE + 1, np.iinfo(np.int64).max)
_BOOLEAN_WORDS = {
    True: ["true", "True", "TRUE", "yes", "Yes", "YES", "y", "Y"],
    False: ["false", "False", "FALSE", "no", "No", "NO", "n", "N"],
}


class FeatureIndex:
    """An item with a list passes if any member does. 7, 7.0 and "7" are equal; bounds compare like with like.

    `true` also matches "yes", and dates compare as instants. What an import reads into a list or strips from a name can
    still be asked for as the file has it: "a, b" matches the list of just those two, and `genres:token_seq` is the
    feature `genres`.
    """

    def __init__(self, stored_features: Sequence[str]) -> None:
        spend(10 * len(stored_features))
        self._size = len(stored_features)
        self._embedded: dict[str, list[int]] = defaultdict(list)
        gathered = defaultdict[tuple[str, bool], _Gathered](_Gathered)
        for place, stored in paced(enumerate(stored_features)):
            for name, value in orjson.loads(stored).items() if stored != "{}" else ():
                members = members_of(value)
                if value and not members:
                    self._embedded[name].append(place)
                for member in members:
                    numeric = is_number(member)
                    gathered[name, numeric].add(place, float(member) if numeric else category(member))
        self._columns = {key: _Column(gathered.pop(key), numeric=key[1]) for key in list(gathered)}
        self.names = {name for name, _ in self._columns} | self._embedded.keys()

    def matches(self, conditions: Filter) -> Mask:
        """Mark the items that pass a filter in which `same_as` and dates relative to now have been resolved."""
        passed = np.ones(self._size, bool)
        for name, condition in conditions.items():
            if is_alternatives(name, condition):
                passed &= np.logical_or.reduce([self.matches(alternative) for alternative in condition])
            else:
                passed &= self._holds(name, condition)
        return passed

    def having(self, name: str, value: str) -> Iterator[Indices]:
        """Yield the items that have a value, spelt as `category` spells it."""
        for column in self._columns_of(name):
            yield column.spelt(value)

    def dates(self, name: str) -> Iterator[tuple[Indices, Indices]]:
        """Yield the instants among a feature's values, in rising order, with the item that has each."""
        for column in self._columns_of(name):
            yield column.dates

    def values(self, name: str) -> Iterator[tuple[list[str], Indices, Indices]]:
        """Yield a feature's distinct values as `category` spells them, how many items have each, and those items."""
        for column in self._columns_of(name):
            yield column.values()

    def numbers(self, name: str) -> Vector:
        """Return each item's number under a name, or the highest of several. NaN is none."""
        numbers = np.full(self._size, np.nan)
        if column := self._columns.get((name, True)):
            column.write_into(numbers)
        return numbers

    def value_counts(self, name: str) -> Indices:
        """Return how many values each item has under a name."""
        places = [np.zeros(0, np.int64), *(column.places for column in self._columns_of(name))]
        return np.bincount(np.concatenate(places), minlength=self._size)

    def _holds(self, name: str, condition: Any) -> Mask:
        if not isinstance(condition, dict):
            return self._marked(places for column in self._columns_of(name) for places in column.among(condition))
        passed = np.ones(self._size, bool)
        if bounds := {operator: condition[operator] for operator in BOUNDS if operator in condition}:
            passed &= self._marked(places for column in self._columns_of(name) for places in column.within(bounds))
        if DURING in condition:
            passed &= self._marked(column.during(*condition[DURING]) for column in self._columns_of(name))
        if AMONG in condition:
            passed &= self._holds(name, condition[AMONG])
        if "not" in condition:
            passed &= ~self._holds(name, condition["not"])
        if "exists" in condition:
            present = self._marked(column.filled for column in self._columns_of(name))
            present[self._embedded.get(name, [])] = True
            passed &= present == condition["exists"]
        return passed

    def _columns_of(self, name: str) -> Iterator["_Column"]:
        for numeric in (False, True):
            if column := self._columns.get((name, numeric)) or self._columns.get(
                (TYPED_HEADING.sub("", name), numeric)
            ):
                yield column

    def _marked(self, found: Iterator[Indices]) -> Mask:
        marks = np.zeros(self._size, bool)
        for places in found:
            marks[places] = True
        return marks


def members_of(value: Any) -> list[Any]:
    """Return the single values that a filter can match in a feature's value."""
    if not isinstance(value, list):
        return [] if value is None else [value]
    # Whole numbers may be sizes or years. Fractions are an embedding, which nobody filters by.
    return [] if is_embedding(value) and any(member != int(member) for member in value) else value


def period_of(instants: Mapping[str, int]) -> tuple[int, int]:
    """Return the first and the last instant within some bounds."""
    first, last = FOR_EVER
    for operator, instant in instants.items():
        if operator in ("gt", "gte"):
            first = max(first, instant + (operator == "gt"))
        else:
            last = min(last, instant - (operator == "lt"))
    return first, last


class _Gathered:
    """One feature's values as they are read. An object for each would take many times the room."""

    def __init__(self) -> None:
        self.numbers: dict[Any, int] = {}
        """Of the distinct values, in the order in which they came."""
        self.values = array("i")
        self.places = array("i")

    def add(self, place: int, value: float | str) -> None:
        self.values.append(self.numbers.setdefault(value, len(self.numbers)))
        self.places.append(place)


class _Column:
    """The numbers, or the texts, of one feature: distinct values in order, each with the places that have it."""

    def __init__(self, gathered: _Gathered, *, numeric: bool) -> None:
        self._numeric = numeric
        distinct = sorted(gathered.numbers)
        self._values = np.array(distinct, np.float64 if numeric else object)
        numbers = np.fromiter(map(gathered.numbers.__getitem__, paced(distinct)), np.int32, len(distinct))
        codes = np.argsort(numbers)[gathered.values]
        self._places = np.array(gathered.places, np.int32)[np.argsort(codes, kind="stable")]
        self._starts = np.append(0, np.bincount(codes).cumsum())

    @property
    def places(self) -> Indices:
        """Each place, once for every value that it has."""
        return self._places

    @property
    def filled(self) -> Indices:
        """The places that have a value other than the empty text."""
        return self._places if self._numeric else self._between({"gt": ""})

    @lazy
    def dates(self) -> tuple[Indices, Indices]:
        """The instants among the values, in rising order, and the place that has each."""
        if self._numeric:
            distinct = instants_of_numbers(self._values)
        else:
            spend(20 * len(self._values))
            distinct = np.fromiter(map(instant_of, paced(self._values)), np.int64, len(self._values))
        instants = distinct.repeat(np.diff(self._starts))
        dated = np.flatnonzero(instants != NOT_A_DATE)
        order = dated[np.argsort(instants[dated], kind="stable")]
        return instants[order], self._places[order]

    def among(self, condition: Any) -> Iterator[Indices]:
        for wanted in condition if isinstance(condition, list) else [condition]:
            if isinstance(wanted, bool):
                yield from map(self.spelt, _BOOLEAN_WORDS[wanted])
                continue
            yield self.spelt(text := category(wanted))
            if "," in text and not self._numeric:
                yield self._with_exactly({member for part in text.split(",") if (member := part.strip())})
            if not text.isdecimal() and (instant := instant_of(text, periods=False)) != NOT_A_DATE:
                yield self.during(instant, instant)

    def within(self, bounds: Mapping[str, Any]) -> Iterator[Indices]:
        """Yield the places within bounds that are all numbers or all texts. One date makes them bounds in time."""
        is_alike = all(is_number(bound) == self._numeric for bound in bounds.values())
        instants = {operator: instant_of(bound) for operator, bound in bounds.items()}
        has_date = any(instant_of(bound, periods=False) != NOT_A_DATE for bound in bounds.values())
        if has_date and NOT_A_DATE not in instants.values() and not (is_alike and self._numeric):
            yield self.during(*period_of(instants))
        elif is_alike:
            yield self._between(bounds)

    def values(self) -> tuple[list[str], Indices, Indices]:
        return list(map(category, paced(self._values.tolist()))), np.diff(self._starts), self._places

    def write_into(self, numbers: Vector) -> None:
        numbers[self._places] = self._values.repeat(np.diff(self._starts))

    def during(self, first: int, last: int) -> Indices:
        instants, places = self.dates
        return places[instants.searchsorted(first) : instants.searchsorted(last, "right")]

    def spelt(self, text: str) -> Indices:
        value = _as_number(text) if self._numeric else text
        return self._places[:0] if value is None else self._between({"gte": value, "lte": value})

    def _with_exactly(self, members: set[str]) -> Indices:
        """The places whose list has these members and no other."""
        places: Indices = self._places[:0]
        for number, member in enumerate(members):
            found = self.spelt(member)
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


def _as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if number == number and category(number) == text else None
