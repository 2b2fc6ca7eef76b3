"""The item vectors that a dot product is taken with: exact, and as 4-bit codes for a first pass.

Items are measured from their mean m, as h = m + g, and ordered by falling ‖g‖. A rotation R spreads every vector
evenly over the dimensions, which halves the error e of its codes c: Rg = s(c − 7.5) + e.

A vector's length says mostly how popular its item was at training. Where the trend says how popular it is now, taste
should say only how well it suits. Vectors are then scored as h √((1 + ρ) / (ρ + ‖h‖² / L²)), which evens their lengths
towards a `usual_length` L.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int32, int64, uint16

from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.scoring.binding import Binding
from solver.scoring.int4 import BLOCK, GROUP, TOP, empty_blocks, put_codes

MIDDLE = TOP / 2
RUN = 8 * BLOCK
"""Items whose bounds are worked out together."""
_TINY = 1e-30
"""Covers what underflows in float32."""
_SOFTNESS = 0.25
"""ρ. A vector that is much shorter than the usual rests on few users, and stays short."""
_SPACING = 0.335
"""Sixteen levels fit normally distributed values best when they are this many deviations apart."""


@dataclass(frozen=True)
class QuantizedFactors:
    """A model's item factors as 4-bit codes, in the order in which the search visits them."""

    mean: Vector
    rows: Indices
    """The model's row at each position."""
    blocks: Indices
    """c, as `solver.scoring.int4` lays it out."""
    measures: Matrix
    """(runs, 3, items in a run) ‖g‖, s and ‖e‖"""

    @classmethod
    def of(cls, factors: Matrix, usual_length: float = 0) -> "QuantizedFactors":
        if usual_length:
            factors = np.multiply(factors, stretches(factors, usual_length)[:, None], out=np.empty_like(factors))
        mean = factors.sum(axis=0, dtype=np.float64) / max(len(factors), 1)
        rows = np.argsort(-distances(factors, mean), kind="stable").astype(np.int32)
        measures = np.zeros((-(-len(rows) // RUN), 3, RUN), np.float32)
        blocks = empty_blocks(len(measures) * RUN, len(mean))
        _encode(factors, mean, rows, blocks, measures)
        return cls(mean, rows, blocks, measures)


@dataclass(frozen=True)
class TopKIndex:
    """A model's (n, k) item factors, ready to be searched."""

    factors: Matrix
    quantized: QuantizedFactors
    usual_length: float = 0.0
    """Zero leaves the vectors as they are."""

    @classmethod
    def of(cls, factors: Matrix, usual_length: float = 0.0) -> "TopKIndex":
        factors = np.ascontiguousarray(factors, np.float32)
        return cls(factors, QuantizedFactors.of(factors, usual_length), usual_length)

    @property
    def size(self) -> int:
        """The bytes that it takes beside the factors."""
        return sum(array.nbytes for array in vars(self.quantized).values())


class SearchOrder(NamedTuple):
    """The order in which the search visits a catalogue: that of the index, and then the items that it lacks."""

    items: Indices
    """The item at each position of the index, or −1."""
    positions: Indices
    """The position of each item."""
    length: int


@dataclass(frozen=True, eq=False)
class ItemVectors:
    """The vector of every item in a catalogue."""

    index: TopKIndex
    binding: Binding
    cold: Matrix
    """The vectors of the items that arrived, or changed, after training. The first is zero."""
    sources: Indices
    """Each item's row in the model's factors or, as ~row, in `cold`."""
    id_ranks: Indices
    """Orders the items by id. That breaks ties and orders sums, so that no score depends on the numbering."""
    arranged: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)
    """The search keeps its recent sums of per-item scores here."""

    @classmethod
    def of(cls, index: TopKIndex, binding: Binding | None = None, id_ranks: Indices | None = None) -> "ItemVectors":
        """Return the model's vectors, and zeros for other items. By default the items are the model's rows."""
        trained, rank = index.factors.shape
        binding = binding or Binding.of(np.arange(trained))
        id_ranks = np.arange(trained) if id_ranks is None else id_ranks
        sources = binding.rows.take(np.arange(len(id_ranks)), mode="clip")
        return cls(index, binding, np.zeros((1, rank), np.float32), sources, id_ranks)

    def __len__(self) -> int:
        return len(self.sources)

    @cached_property
    def order(self) -> SearchOrder:
        items = self.binding.items[self.index.quantized.rows]
        positions = np.full(len(self), -1, np.int32)
        positions[items[items >= 0]] = np.flatnonzero(items >= 0)
        others = np.flatnonzero(positions < 0)
        positions[others] = len(items) + np.arange(len(others))
        return SearchOrder(items, positions, len(items) + len(others))

    def with_room_for(self, items: Indices, id_ranks: Indices) -> "ItemVectors":
        """Return the vectors of a later catalogue, in which these items have new rows of `cold` for `place` to fill."""
        sources = np.pad(self.sources, (0, len(id_ranks) - len(self)), constant_values=~0)
        cold = self.cold
        # Rows are only ever added, since earlier catalogues share them. When full, those in use move to a new array.
        used = ~sources.min(initial=~0) + 1
        if used + len(items) > len(cold):
            kept = np.flatnonzero(sources < ~0)
            used = len(kept) + 1
            cold = np.pad(cold[~sources[kept]], ((1, used // 2 + len(items)), (0, 0)))
            sources[kept] = ~np.arange(1, used)
        sources[items] = ~np.arange(used, used + len(items))
        return ItemVectors(self.index, self.binding, cold, sources, id_ranks)

    def place(self, items: Indices, vectors: Matrix) -> None:
        self.cold[~self.sources[items]] = vectors

    def by_id(self, items: Indices) -> Indices:
        """Return the places that put these items in the order of their ids."""
        return np.argsort(self.id_ranks[items])

    def take(self, items: Indices) -> Matrix:
        """Return the vectors as the factor model has them."""
        return _take(self.index.factors, self.cold, self.sources, items.astype(np.int64, copy=False))

    def distances(self, origin: Vector) -> Vector:
        """Return how far each item's vector is from a point."""
        # A source of ~row counts from the end.
        return np.append(distances(self.index.factors, origin), distances(self.cold, origin)[::-1])[self.sources]

    def products(self, vector: Vector) -> Vector:
        """Return each item's vector, as the factor model has it, times another."""
        return np.append(_products(self.index.factors, vector), _products(self.cold, vector)[::-1])[self.sources]

    def as_scored(self, items: Indices) -> Matrix:
        """Return the vectors with their lengths evened."""
        vectors = self.take(items)
        usual_length = self.index.usual_length
        return vectors * stretches(vectors, usual_length)[:, None] if usual_length else vectors

    def dot(self, items: Indices, vector: Vector) -> Vector:
        """Return `as_scored(items) @ vector`, in float64 and without a copy."""
        vectors = self.index.factors, self.cold, self.sources, self.index.usual_length
        return _dots(*vectors, items.astype(np.int64, copy=False), vector)


@inlined
def _stretch(factors: Any, row: int, usual_length: float) -> float:
    if not usual_length:
        return 1.0
    squares = 0.0
    for place in range(factors.shape[1]):
        squares += np.float64(factors[row, place]) ** 2
    return np.sqrt((1 + _SOFTNESS) / (_SOFTNESS + squares / usual_length**2))


@kernel(readonly(float32, 2), float64)
def stretches(factors: Any, usual_length: float) -> Any:
    """Return what each vector is multiplied by when it is scored."""
    return np.array([_stretch(factors, row, usual_length) for row in range(len(factors))])


@inlined
def dot(factors: Any, row: int, query: Any) -> float:
    total = 0.0
    for place in range(len(query)):
        total += factors[row, place] * query[place]
    return total


@kernel(readonly(float32, 2), readonly(int64), readonly(float64))
def exact_scores(factors: Any, rows: Any, query: Any) -> Any:
    """Return factors[rows] @ query in float64. Equal vectors get equal scores, which BLAS does not promise."""
    scores = np.empty(len(rows))
    for place in range(len(rows)):
        scores[place] = dot(factors, rows[place], query)
    return scores


@kernel(readonly(float32, 2), readonly(float64))
def _products(factors: Any, query: Any) -> Any:
    scores = np.empty(len(factors))
    for row in range(len(factors)):
        total = 0.0
        for place in range(len(query)):
            total += factors[row, place] * query[place]
        scores[row] = total
    return scores


@kernel(readonly(float32, 2), readonly(float64))
def distances(factors: Any, origin: Any) -> Any:
    """Return ‖factors[row] − origin‖ for every row."""
    found = np.empty(len(factors))
    for row in range(len(factors)):
        total = 0.0
        for place in range(len(origin)):
            total += (factors[row, place] - origin[place]) ** 2
        found[row] = np.sqrt(total)
    return found


@inlined
def item_dot(factors: Any, cold: Any, sources: Any, usual_length: float, item: int, query: Any) -> float:
    if not len(query):
        return 0.0
    row = sources[item]
    if row >= 0:
        return dot(factors, row, query) * _stretch(factors, row, usual_length)
    return dot(cold, ~row, query) * _stretch(cold, ~row, usual_length)


@kernel(readonly(float32, 2), readonly(float32, 2), readonly(int32), float64, readonly(int64), readonly(float64))
def _dots(factors: Any, cold: Any, sources: Any, usual_length: float, items: Any, query: Any) -> Any:
    scores = np.empty(len(items))
    for place, item in enumerate(items):
        scores[place] = item_dot(factors, cold, sources, usual_length, item, query)
    return scores


@kernel(readonly(float32, 2), readonly(float32, 2), readonly(int32), readonly(int64))
def _take(factors: Any, cold: Any, sources: Any, items: Any) -> Any:
    vectors = np.empty((len(items), cold.shape[1]), np.float32)
    for place, item in enumerate(items):
        source = factors[sources[item]] if sources[item] >= 0 else cold[~sources[item]]
        for column in range(len(source)):
            vectors[place, column] = source[column]
    return vectors


@inlined
def rotate(values: Any) -> None:
    """Apply a Walsh-Hadamard transform to as many leading values as it can take, and then to as many trailing ones."""
    size = 1
    while 2 * size <= len(values):
        size *= 2
    for first in range(0, len(values) - size + 1, max(len(values) - size, 1)):
        span = values[first : first + size]
        for place in range(size):
            # Scrambled signs keep the second transform from undoing the first.
            span[place] *= size**-0.5 * (1 - (place * place * 2654435761 >> 15 & 2))
        half = 1
        while half < size:
            for start in range(0, size, 2 * half):
                for low in range(np.uint64(start), np.uint64(start + half)):
                    high = low + np.uint64(half)
                    total = span[low] + span[high]
                    span[high] = span[low] - span[high]
                    span[low] = total
            half *= 2


@kernel(readonly(float32, 2), readonly(float64), readonly(int32), uint16[:, :, :, ::1], float32[:, :, ::1])
def _encode(factors: Any, mean: Any, rows: Any, blocks: Any, measures: Any) -> None:
    values = np.empty(len(mean))
    codes = np.zeros(blocks.shape[1] * GROUP, np.int32)
    for at, row in enumerate(rows):
        for place in range(len(mean)):
            values[place] = factors[row, place] - mean[place]
        rotate(values)
        largest = squares = error = 0.0
        for place in range(len(mean)):
            largest = max(largest, abs(values[place]))
            squares = squares + values[place] ** 2
        scale = np.float64(np.float32(min(largest / MIDDLE, _SPACING * np.sqrt(squares / len(mean))) + _TINY))
        for place in range(len(mean)):
            code = min(max(np.rint(values[place] / scale + MIDDLE), 0.0), float(TOP))
            codes[place] = np.int32(code)
            error += (values[place] - scale * (code - MIDDLE)) ** 2
        put_codes(blocks, at, codes)
        # Assigning a slice would take Numba three more seconds to compile.
        for measure, value in enumerate((np.sqrt(squares) + _TINY, scale, np.sqrt(error) + _TINY)):
            measures[at // RUN, measure, at % RUN] = value
