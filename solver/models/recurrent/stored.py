"""The network as a snapshot keeps it, and its scores for one history.

Its two large matrices are kept as bytes, with a scale for each row. A request reads all of both, and is then a quarter
of the memory traffic.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64, int8, int32, int64
from numba.types import Tuple

from solver.models.recurrent.network import DECAYS, HISTORY_EVENTS, POOL_SCALES, Network
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import inlined, kernel, readonly
from solver.scoring.binding import translated
from solver.scoring.query import UserState
from solver.scoring.terms import sums_by_segment

LEAST_BAR = 0.1
"""A lift is shared in proportion to parts whose sum is at least this, so that rounding cannot inflate the shares."""
_HIGHEST_LOGIT = np.float32(80)
"""Its exponential still fits a float32."""


class Prediction(NamedTuple):
    """What the network says of one history of h distinct items."""

    items: Indices
    lifts: Vector
    """log(P(j comes next) / π_j), for the items that are new to the user and have one above zero."""
    sources: Indices
    """(h,) the history's items that have a row."""
    source_weights: Matrix
    """(h, K) w, summed over each one's events."""
    gates: Vector


class StoredNetwork(NamedTuple):
    """A trained network, with a row for each of m items."""

    items: Indices
    """(m,) in int32, the item of each row; −1 for one that is gone."""
    popularity: Vector
    """(m,) π"""
    mean_vector: Vector
    """(d,) ē = Σ π_j e_j. Candidates are measured from it, which changes no probability."""
    vectors: Indices
    vector_scales: Vector
    mixing: Indices
    mixing_scales: Vector
    gate_biases: Vector
    output: Matrix

    @classmethod
    def of(cls, network: Network, items: Indices, popularity: Vector) -> "StoredNetwork":
        vectors, vector_scales = _as_bytes(network.vectors)
        mixing, mixing_scales = _as_bytes(network.mixing)
        popularity = popularity.astype(np.float32)
        mean_vector = ((popularity * vector_scales)[:, None] * vectors).sum(axis=0)
        layers = mixing, mixing_scales, network.gate_biases.copy(), network.output.copy()
        return cls(items.astype(np.int32), popularity, mean_vector, vectors, vector_scales, *layers)

    def vectors_of(self, rows: Indices | slice) -> Matrix:
        return self.vectors[rows] * self.vector_scales[rows, None]

    def mixing_matrix(self) -> Matrix:
        return self.mixing * self.mixing_scales[:, None]

    def predict(self, user: UserState, row_of_item: Indices) -> Prediction:
        """`row_of_item` is in int32, and its last entry is a −1 that stands for all later items."""
        history = user.history
        events = history.items, history.times, history.strengths, user.at
        return Prediction(*_predict(tuple(self), row_of_item, events, user.feedback.items, DECAYS, POOL_SCALES))

    def shares(self, prediction: Prediction, items: Indices, row_of_item: Indices) -> Matrix:
        """Return (items, sources): each item's lift, shared among the history in proportion to the parts of its logit.

        The part of source p in (e_j − ē) · h is Σ_k w_pk e_p · [(D + V diag(σ) U)(e_j − ē)]_k.
        """
        whole = np.array([len(prediction.items)])
        lifts = sums_by_segment(prediction.items, prediction.lifts, whole, items.astype(np.int64, copy=False)).ravel()
        rows = row_of_item.take(items, mode="clip")
        history = row_of_item[prediction.sources], prediction.source_weights, prediction.gates
        return _shares(tuple(self), history, rows, lifts)


def _as_bytes(matrix: Matrix) -> tuple[Indices, Vector]:
    scales = np.maximum(np.abs(matrix).max(axis=1) / 127, np.float32(1e-12))
    return np.rint(matrix / scales[:, None]).astype(np.int8), scales


@inlined
def _dot(first: Any, second: Any) -> Any:
    total = np.float32(0)
    for place in range(len(second)):
        total += np.float32(first[place]) * second[place]
    return total


@inlined
def _times(codes: Any, scales: Any, vector: Any) -> Any:
    """Return the product of a matrix of bytes and a vector. Four rows at a time share each read of the vector."""
    product = np.empty(len(codes), np.float32)
    last = len(codes) - 1
    for row in range(0, len(codes), 4):
        rows = (
            np.uint64(row),
            np.uint64(min(row + 1, last)),
            np.uint64(min(row + 2, last)),
            np.uint64(min(row + 3, last)),
        )
        first = second = third = fourth = np.float32(0)
        for place in range(len(vector)):
            first += np.float32(codes[rows[0], place]) * vector[place]
            second += np.float32(codes[rows[1], place]) * vector[place]
            third += np.float32(codes[rows[2], place]) * vector[place]
            fourth += np.float32(codes[rows[3], place]) * vector[place]
        product[rows[3]] = fourth
        product[rows[2]] = third
        product[rows[1]] = second
        product[rows[0]] = first
    for row in range(len(codes)):
        product[row] *= scales[row]
    return product


@inlined
def _source_weights(events: Any, row_of_item: Any, row_count: int, decays: Any, scales: Any) -> Any:
    """Return the items, rows and w of the newest positive events. Those without a time are the oldest basket."""
    items, times, strengths, at = events
    used = np.empty(HISTORY_EVENTS, np.int64)
    taken = 0
    for event in range(len(items) - 1, -1, -1):
        if strengths[event] > 0 and not times[event] > at:
            used[taken] = event
            taken += 1
            if taken == HISTORY_EVENTS:
                break
    sources = np.empty(taken, np.int64)
    rows = np.empty(taken, np.int64)
    weights = np.zeros((taken, len(decays)), np.float32)
    places = np.zeros(row_count, np.int16)
    decayed = np.ones(len(decays))
    count = first = baskets = 0
    while first < taken:
        time = times[used[first]]
        end = first + 1
        while end < taken and (times[used[end]] == time or np.isnan(time)):
            end += 1
        for number in range(first, end):
            item = items[used[number]]
            row = translated(row_of_item, item)
            if row >= 0:
                if not places[row]:
                    sources[count] = item
                    rows[count] = row
                    count += 1
                    places[row] = count
                for pool in range(len(decays)):
                    weights[places[row] - 1, pool] += decayed[pool] / np.sqrt(end - first)
        for pool in range(len(decays)):
            decayed[pool] = decayed[pool] * decays[pool] if decayed[pool] > 1e-9 else 0.0
        first = end
        baskets += 1
    for source in range(count):
        for pool in range(len(decays)):
            weights[source, pool] *= scales[baskets - 1, pool]
    return sources[:count], rows[:count], weights[:count]


@inlined
def _pools(vectors: Any, scales: Any, rows: Any, weights: Any) -> Any:
    pools = np.zeros((weights.shape[1], vectors.shape[1]), np.float32)
    for source, row in enumerate(rows):
        for pool in range(len(pools)):
            weight = weights[source, pool] * scales[row]
            if weight:
                for place in range(vectors.shape[1]):
                    pools[pool, place] += weight * np.float32(vectors[row, place])
    return pools.ravel()


@inlined
def _state(mixed: Any, gate_biases: Any, output: Any) -> Any:
    """Return h and σ, from the pools' product with the mixing matrix."""
    gate_count, width = output.shape
    state = mixed[:width].copy()
    gates = np.empty(gate_count, np.float32)
    for gate in range(gate_count):
        gates[gate] = 1 / (1 + np.exp(-mixed[width + gate_count + gate] - gate_biases[gate]))
        gated = gates[gate] * mixed[width + gate]
        for place in range(width):
            state[place] += gated * output[gate, place]
    return state, gates


@inlined
def _lifts(logits: Any, popularity: Any, items: Any) -> Any:
    """Return the items whose logit x is above log Σ π exp(max(x, 0)), and by how much.

    Counting the logits below zero as zero changes that sum little, and saves most of the exponentials.
    """
    above = np.empty(len(items) + 1, np.int64)
    count = 0
    for row in range(len(items)):
        above[count] = row
        count += logits[row] > 0
    total = 1.0
    for row in above[:count]:
        total += popularity[row] * (np.exp(min(logits[row], _HIGHEST_LOGIT)) - 1)
    bar = max(np.log(total), LEAST_BAR)
    lifts = np.empty(count + 1)
    listed = 0
    for row in above[:count]:
        above[listed] = items[row]
        lifts[listed] = logits[row] - bar
        listed += (logits[row] > bar) & (items[row] >= 0)
    return above[:listed], lifts[:listed]


_FLOATS = readonly(float32)
_BYTES = readonly(int8, 2)
_STORED = Tuple((readonly(int32), _FLOATS, _FLOATS, _BYTES, _FLOATS, _BYTES, _FLOATS, _FLOATS, readonly(float32, 2)))


@kernel(
    _STORED,
    readonly(int32),
    Tuple((readonly(int64), readonly(float64), readonly(float64), float64)),
    readonly(int64),
    _FLOATS,
    readonly(float32, 2),
)
def _predict(stored: Any, row_of_item: Any, events: Any, own: Any, decays: Any, pool_scales: Any) -> Any:
    items, popularity, mean_vector, vectors, vector_scales, mixing, mixing_scales, gate_biases, output = stored
    sources, rows, weights = _source_weights(events, row_of_item, len(items), decays, pool_scales)
    pools = _pools(vectors, vector_scales, rows, weights)
    state, gates = _state(_times(mixing, mixing_scales, pools), gate_biases, output)
    logits = _times(vectors, vector_scales, state)
    usual = _dot(mean_vector, state)
    for place in range(len(logits)):
        logits[place] -= usual
    for item in own:
        row = translated(row_of_item, item)
        if row >= 0:
            logits[row] = 0
    listed, lifts = _lifts(logits, popularity, items)
    return listed, lifts, sources, weights, gates


@kernel(_STORED, Tuple((readonly(int32), readonly(float32, 2), _FLOATS)), readonly(int32), readonly(float64))
def _shares(stored: Any, history: Any, rows: Any, lifts: Any) -> Any:
    _, _, mean_vector, vectors, vector_scales, mixing, mixing_scales, _, output = stored
    source_rows, weights, gates = history
    gate_count, width = output.shape
    shares = np.zeros((len(rows), len(source_rows)))
    candidate = np.empty(width, np.float32)
    for number, row in enumerate(rows):
        if not lifts[number]:
            continue
        for place in range(width):
            candidate[place] = vector_scales[row] * vectors[row, place] - mean_vector[place]
        by_pools = np.zeros(mixing.shape[1], np.float32)
        for unit in range(width + gate_count):
            factor = candidate[unit] if unit < width else gates[unit - width] * _dot(output[unit - width], candidate)
            factor *= mixing_scales[unit]
            for place in range(len(by_pools)):
                by_pools[place] += factor * np.float32(mixing[unit, place])
        by_pool = by_pools.reshape(weights.shape[1], width)
        total = 0.0
        for source, source_row in enumerate(source_rows):
            for pool in range(len(by_pool)):
                if weights[source, pool]:
                    weight = weights[source, pool] * vector_scales[source_row]
                    shares[number, source] += weight * _dot(vectors[source_row], by_pool[pool])
            total += shares[number, source]
        for source in range(len(source_rows)):
            shares[number, source] *= lifts[number] / total
    return shares
