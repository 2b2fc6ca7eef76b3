"""The users' histories as the network trains on them: cut into windows, each read once to pool all of its targets."""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, int32, int64
from numba.types import Tuple

from solver.models.data import PositiveEvents
from solver.models.recurrent.network import DECAYS, HISTORY_EVENTS, POOL_SCALES
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.numerics.compiled import kernel, readonly

WINDOW = 64
MAX_EVENTS = 2_000_000
MAX_USER_EVENTS = 2_000
"""Of a larger log, evenly spaced users are read, and of each user only the newest events."""
_NEGLIGIBLE = np.float32(1e-20)
"""A decaying sum is set to zero below this, since subnormal numbers are slow."""


class Sequences(NamedTuple):
    """Events, user by user and oldest first."""

    rows: Indices
    """Each one's item as a row of the network, or −1. An item that has none still takes its place in the order."""
    baskets: Indices
    """Its basket's number, which rises by one at a time."""
    shares: Vector
    """One over the root of its basket's size."""
    is_target: Mask
    """Whether it is to be predicted: it has a row, is new to its user, and is not in their first basket."""
    windows: Indices
    """(windows, 3) the place of the user's first event, and where the window starts and ends. Each has a target."""

    @classmethod
    def of(cls, events: PositiveEvents, row_of_item: Indices) -> "Sequences":
        lengths = np.minimum(np.diff(events.starts), MAX_USER_EVENTS)
        stride = 1 + int(lengths.sum()) // MAX_EVENTS
        lengths = lengths[::stride]
        ends = lengths.cumsum()
        firsts = (ends - lengths).repeat(lengths)
        places = np.arange(len(firsts))
        in_log = places + (events.starts[1:][::stride] - ends).repeat(lengths)
        rows = row_of_item[events.items[in_log]].astype(np.int32)
        times = np.nan_to_num(events.times[in_log], nan=-np.inf)
        baskets = ((places == firsts) | (times != np.roll(times, 1))).cumsum().astype(np.int32)
        is_target = np.zeros(len(rows), bool)
        is_target[np.unique(firsts * (len(row_of_item) + 1) + rows + 1, return_index=True)[1]] = True
        is_target &= (rows >= 0) & (baskets > baskets[firsts])
        lasts = np.flatnonzero((ends.repeat(lengths) - 1 - places) % WINDOW == 0)
        windows = np.c_[firsts[lasts], np.maximum(lasts + 1 - WINDOW, firsts[lasts]), lasts + 1]
        targets_before = np.append(0, is_target.cumsum())
        windows = windows[targets_before[windows[:, 2]] > targets_before[windows[:, 1]]]
        return cls(rows, baskets, np.bincount(baskets)[baskets].astype(np.float32) ** -0.5, is_target, windows)

    def targets(self) -> Indices:
        """Return the places of the windows' targets. Every result below has a row for each, in this order."""
        places = np.concatenate([np.arange(start, end) for _, start, end in self.windows.tolist()])
        return places[self.is_target[places]]

    def pools(self, vectors: Matrix) -> Matrix:
        """Return (targets, K d): the pools of the baskets before each target's."""
        return _pools(tuple(self), vectors, DECAYS, POOL_SCALES)

    def add_gradient(self, by_pools: Matrix, by_vectors: Matrix) -> None:
        """Given a loss's gradient by `pools`, add that by the vectors."""
        _add_gradient(tuple(self), by_pools, by_vectors, DECAYS, POOL_SCALES)

    def rule_out_own(self, logits: Matrix, column_of_row: Indices) -> None:
        """Set a target's logit to −∞ for itself, and for every item that its user had by then."""
        _rule_out_own(tuple(self), logits, column_of_row)


_SEQUENCES = Tuple((readonly(int32), readonly(int32), readonly(float32), readonly(boolean), readonly(int64, 2)))


@kernel(_SEQUENCES, readonly(float32, 2), readonly(float32), readonly(float32, 2))
def _pools(sequences: Any, vectors: Any, decays: Any, scales: Any) -> Any:
    rows, baskets, shares, is_target, windows = sequences
    width = vectors.shape[1]
    count = 0
    for window in windows:
        for event in range(window[1], window[2]):
            count += is_target[event]
    pools = np.zeros((count, len(decays), width), np.float32)
    target = 0
    for window in windows:
        oldest = max(window[0], window[1] - HISTORY_EVENTS + WINDOW // 2)
        sums = np.zeros((len(decays), width), np.float32)
        basket = np.zeros(width, np.float32)
        for event in range(oldest, window[2]):
            if event > oldest and baskets[event] != baskets[event - 1]:
                for pool in range(len(decays)):
                    decay = decays[pool]
                    for place in range(width):
                        sums[pool, place] = decay * sums[pool, place] + basket[place]
                basket[:] = 0
            if event >= window[1] and is_target[event]:
                for pool in range(len(decays)):
                    scale = scales[max(baskets[event] - baskets[oldest] - 1, 0), pool]
                    for place in range(width):
                        pools[target, pool, place] = scale * sums[pool, place]
                target += 1
            row = rows[event]
            if row >= 0:
                share = shares[event]
                for place in range(width):
                    basket[place] += share * vectors[row, place]
    return pools.reshape(count, len(decays) * width)


@kernel(_SEQUENCES, readonly(float32, 2), float32[:, ::1], readonly(float32), readonly(float32, 2))
def _add_gradient(sequences: Any, by_pools: Any, by_vectors: Any, decays: Any, scales: Any) -> None:
    """Run `_pools` backwards."""
    rows, baskets, shares, is_target, windows = sequences
    width = by_vectors.shape[1]
    by_pool = by_pools.reshape(len(by_pools), len(decays), width)
    target = len(by_pools)
    for window in windows[::-1]:
        oldest = max(window[0], window[1] - HISTORY_EVENTS + WINDOW // 2)
        by_sums = np.zeros((len(decays), width), np.float32)
        by_basket = np.zeros(width, np.float32)
        for event in range(window[2] - 1, oldest - 1, -1):
            row = rows[event]
            if row >= 0:
                share = shares[event]
                for place in range(width):
                    by_vectors[row, place] += share * by_basket[place]
            if event >= window[1] and is_target[event]:
                target -= 1
                for pool in range(len(decays)):
                    scale = scales[max(baskets[event] - baskets[oldest] - 1, 0), pool]
                    for place in range(width):
                        by_sums[pool, place] += scale * by_pool[target, pool, place]
            if event > oldest and baskets[event] != baskets[event - 1]:
                by_basket[:] = 0
                for pool in range(len(decays)):
                    decay = decays[pool]
                    for place in range(width):
                        value = by_sums[pool, place]
                        by_basket[place] += value
                        by_sums[pool, place] = decay * value if abs(value) > _NEGLIGIBLE else np.float32(0)


@kernel(_SEQUENCES, float32[:, ::1], readonly(int64))
def _rule_out_own(sequences: Any, logits: Any, column_of_row: Any) -> None:
    rows, baskets, _, is_target, windows = sequences
    target = 0
    for window in windows:
        penalties = np.zeros(logits.shape[1], np.float32)
        ahead = window[0]
        for event in range(window[1], window[2]):
            while ahead < len(rows) and baskets[ahead] <= baskets[event]:
                if rows[ahead] >= 0 and column_of_row[rows[ahead]] >= 0:
                    penalties[column_of_row[rows[ahead]]] = -np.inf
                ahead += 1
            if is_target[event]:
                for column in range(len(penalties)):
                    logits[target, column] += penalties[column]
                target += 1
