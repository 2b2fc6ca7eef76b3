"""A table of each item's neighbours, and the term that sums its rows over a user's history.

    score(j) = Σ_p Σ_d Σ_f kernel[p, d] · W[d, f] · value_f(i_p, j)

Each history item i_p has a weight under every kernel d, such as one that falls quickly with the steps since. The score
is linear in the rows, so it splits exactly among the history's items.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64

from solver.numerics.arrays import Arrays, Indices, Mask, Matrix, Sparse, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.ordering import first_at_least, keep_strongest
from solver.scoring.binding import UNBOUND, Binding, translated
from solver.scoring.terms import Causes, ShortList, sums_by_segment

MAX_NEIGHBOURS = 100
MAX_ENTRIES = 20_000_000
MAX_FEATURES = 4
"""Of one entry. A request sums thousands of entries, so the loop over the features is unrolled."""


class Links(NamedTuple):
    """Values that link a few sources to items, in any order. Repeats add up.

    It stands in for a (sources, items) SciPy matrix, each operation on which costs a tenth of a request.
    """

    sources: Indices
    """Each link's place among the sources."""
    items: Indices
    values: Vector

    @classmethod
    def of_segments(cls, items: Indices, values: Vector, ends: Indices) -> "Links":
        """Take one segment for each source."""
        return cls(ends.searchsorted(np.arange(len(items)), "right"), items, values)

    @classmethod
    def joined(cls, *parts: "Links") -> "Links":
        none = np.zeros(0, np.int64)
        return cls._make(map(np.concatenate, zip((none, none, np.zeros(0)), *parts, strict=True)))

    def at(self, kept: Mask) -> "Links":
        return Links(self.sources[kept], self.items[kept], self.values[kept])

    def times(self, factors: Vector | float) -> "Links":
        """Multiply by one number, or by one for each link."""
        return Links(self.sources, self.items, self.values * factors)

    def matrix(self, sources: int, items: int) -> Sparse:
        return Sparse((self.values, (self.sources, self.items)), shape=(sources, items))


class ItemTable(NamedTuple):
    """Sparse rows of items, with a few numbers for each entry. A row past the end is empty."""

    starts: Indices
    """(rows + 1,) in int64."""
    items: Indices
    """(entries,) in int32."""
    values: Matrix
    """(entries, f) in float32. A single column v stands for the features v, v², … as many as are asked for."""
    binding: Binding = UNBOUND
    """For a model's table, which has the model's rows in place of items."""

    @classmethod
    def of(cls, similarities: Sparse) -> "ItemTable":
        values = similarities.data.astype(np.float32)[:, None]
        return cls(similarities.indptr.astype(np.int64), similarities.indices.astype(np.int32), values)

    @classmethod
    def unpack(cls, arrays: Arrays, binding: Binding = UNBOUND) -> "ItemTable":
        return cls(arrays["starts"], arrays["items"], arrays["values"], binding)

    def pack(self) -> Arrays:
        return {"starts": self.starts, "items": self.items, "values": self.values}

    @property
    def arrays(self) -> tuple[Any, ...]:
        """As the kernels take them."""
        return self.starts, self.items, self.values, *self.binding

    def links(self, items: Indices, width: int, column: int = 0) -> Links:
        """Return one column of these items' rows, without the entries past `width`."""
        selector = np.zeros((len(items), column + 1))
        selector[:, column] = 1
        links = Links.of_segments(*_weighted_rows(*self.arrays, items.astype(np.int64), selector))
        return links.at(links.items < width)

    def rows(self, items: Indices, width: int, column: int = 0) -> Sparse:
        """As `links`, as a matrix."""
        return self.links(items, width, column).matrix(len(items), width).astype(np.float32)

    def features(self, rows: Indices, kernels: Matrix, wanted: Indices, count: int) -> Matrix:
        """Return (wanted, kernels × count): each of `count` features, summed over these rows under each kernel."""
        return _features(*self.arrays, rows, kernels, wanted, count).reshape(len(wanted), -1)


class TableTerm(NamedTuple):
    """A short list that is made of one segment for each row that was read."""

    signal: str
    scores: ShortList
    sources: Indices
    """The history's items."""
    ends: Indices
    """Where each segment ends. There is one for each source in the first table, then in the second, and so on."""

    @classmethod
    def of(
        cls, signal: str, tables: Sequence[ItemTable], rows: Indices, sources: Indices, coefficients: Matrix
    ) -> "TableTerm | None":
        """Sum the `rows` of some tables, which belong to the `sources`, under (rows, f) coefficients."""
        items, scores, ends = _weighted_rows(*tables[0].arrays, rows, coefficients)
        for table in tables[1:]:
            more_items, more_scores, more_ends = _weighted_rows(*table.arrays, rows, coefficients)
            ends = np.append(ends, len(items) + more_ends)
            items = np.append(items, more_items)
            scores = np.append(scores, more_scores)
        return cls(signal, ShortList(items, scores), sources, ends) if len(items) else None

    @classmethod
    def of_links(cls, signal: str, links: Links, sources: Indices) -> "TableTerm | None":
        """Take the links' values as the scores."""
        links = links.at(links.values != 0)
        if not len(links.items):
            return None
        order = links.sources.argsort(kind="stable")
        ends = np.bincount(links.sources, minlength=len(sources)).cumsum()
        return cls(signal, ShortList(links.items[order], links.values[order]), sources, ends)

    def causes(self, items: Indices) -> Causes:
        by_segment = sums_by_segment(*self.scores, self.ends, items)
        return Causes(self.sources, by_segment.reshape(len(items), -1, len(self.sources)).sum(axis=1))


def neighbours_per_item(items: int) -> int:
    """Return how many neighbours a table keeps: fewer in a large catalogue, which bounds its size."""
    return int(np.clip(MAX_ENTRIES // max(items, 1), 10, MAX_NEIGHBOURS))


def strongest_in_rows(similarities: Sparse, count: int) -> Sparse:
    """Return the `count` highest entries of each row."""
    kept = Sparse(similarities, dtype=np.float32, copy=True)
    kept.data *= _strongest_entries(kept.indptr.astype(np.int64), kept.data, count)
    kept.eliminate_zeros()
    return kept


@inlined
def _value(values: Any, entry: int, feature: int, before: float) -> float:
    return values[entry, feature] if feature < values.shape[1] else before * values[entry, 0]


@inlined
def _entries(starts: Any, row: int) -> Any:
    return range(starts[row], starts[row + 1]) if 0 <= row < len(starts) - 1 else range(0)


@kernel(readonly(int64), readonly(float32), int64)
def _strongest_entries(starts: Any, values: Any, count: int) -> Any:
    kept = np.zeros(len(values), np.bool_)
    for row in range(len(starts) - 1):
        for place in keep_strongest(values[starts[row] : starts[row + 1]], count):
            kept[starts[row] + place] = True
    return kept


_TABLE = readonly(int64), readonly(int32), readonly(float32, 2), readonly(int32), readonly(int32)


@kernel(*_TABLE, readonly(int64), readonly(float64, 2))
def _weighted_rows(
    starts: Any, items: Any, values: Any, row_of: Any, item_of: Any, sources: Any, coefficients: Any
) -> Any:
    count = 0
    for source in sources:
        count += len(_entries(starts, translated(row_of, source)))
    listed = np.empty(count, np.int64)
    scores = np.empty(count)
    ends = np.empty(len(sources), np.int64)
    count = 0
    weights = np.zeros(MAX_FEATURES)
    last = values.shape[1] - 1
    for place, source in enumerate(sources):
        for feature in range(coefficients.shape[1]):
            weights[feature] = coefficients[place, feature]
        first, second, third, fourth = weights[0], weights[1], weights[2], weights[3]
        for signed in _entries(starts, translated(row_of, source)):
            # Numba checks every signed index for a negative value.
            entry = np.uint64(signed)
            value = values[entry, 0]
            if last:
                score = first * value + second * values[entry, 1]
                score += third * values[entry, min(2, last)] + fourth * values[entry, min(3, last)]
            else:
                score = value * (first + value * (second + value * (third + value * fourth)))
            item = item_of[np.uint32(items[entry])] if len(item_of) else items[entry]
            listed[np.uint64(count)] = item
            scores[np.uint64(count)] = score
            count += item >= 0
        ends[place] = count
    return listed[:count], scores[:count], ends


@kernel(*_TABLE, readonly(int64), readonly(float64, 2), readonly(int64), int64)
def _features(
    starts: Any, items: Any, values: Any, row_of: Any, item_of: Any, sources: Any, kernels: Any, wanted: Any, count: int
) -> Any:
    """`wanted` is in rising order."""
    features = np.zeros((len(wanted), kernels.shape[1], count))
    possible = np.zeros(4096, np.bool_)
    for item in wanted:
        possible[item & 4095] = True
    for place, source in enumerate(sources):
        for entry in _entries(starts, translated(row_of, source)):
            item = translated(item_of, items[entry])
            found = first_at_least(wanted, item) if possible[item & 4095] else len(wanted)
            if found < len(wanted) and wanted[found] == item:
                value = 0.0
                for feature in range(count):
                    value = _value(values, entry, feature, value)
                    for column in range(kernels.shape[1]):
                        features[found, column, feature] += kernels[place, column] * value
    return features
