"""Fitting the recurrent network to a dataset: whether to try, on which items, from what start, and for how long."""

from typing import NamedTuple

import numpy as np

from solver.models.recurrent import sequences, training
from solver.models.recurrent.network import DECAYS, GATES, WIDTH, Network
from solver.models.recurrent.sequences import Sequences
from solver.models.recurrent.stored import StoredNetwork
from solver.models.recurrent.training import Schedule
from solver.models.signals import SignalData
from solver.numerics.arrays import Arrays, Indices

MAX_ITEMS = 8_192
MIN_USERS = 5
"""The network has rows for the commonest items, of those with this many users. That bounds every cost of a request."""
MIN_TARGETS = 50_000
MIN_COVERED = 0.5
LONG_HISTORY = 40
"""It is tried only with enough to predict, rows for most events, and most targets past this many baskets."""
AFRESH = Schedule(epochs=16, most_targets=10_000_000, learning_rate=7e-3)
CONTINUED = Schedule(epochs=3, most_targets=3_000_000, learning_rate=3e-3)
_BYTES_PER_EVENT = 90


class EarlierNetwork(NamedTuple):
    """A network to go on training, with each item's number in the model that it is from: −1 for a new one."""

    arrays: Arrays
    item_rows: Indices


def fit_network(data: SignalData, earlier: EarlierNetwork | None = None) -> Arrays:
    """Return the arrays of a `StoredNetwork`, or none where the data does not suit one. The events must have times."""
    counts = data.item_counts
    items = np.sort(np.argsort(-counts, kind="stable")[: min(MAX_ITEMS, np.count_nonzero(counts >= MIN_USERS))])
    if earlier is None and counts[items].sum() < max(MIN_COVERED * counts.sum(), MIN_TARGETS):
        return {}
    row_of_item = np.full(len(counts), -1, np.int32)
    row_of_item[items] = np.arange(len(items))
    histories = Sequences.of(data.events, row_of_item)
    if not len(histories.windows) or (earlier is None and not _suits(histories)):
        return {}
    start = Network.random(len(items), np.random.default_rng(0), WIDTH, GATES)
    if earlier is not None:
        start = _continued(start, StoredNetwork(**earlier.arrays), earlier.item_rows[items])
    popularity = counts[items] / counts[items].sum()
    network = training.train(start, histories, popularity, AFRESH if earlier is None else CONTINUED, data.progress)
    return StoredNetwork.of(network, items, popularity)._asdict()


def kept_network(earlier: EarlierNetwork) -> Arrays:
    """Return the arrays of the earlier network as it is, for the items that are still there."""
    stored = StoredNetwork(**earlier.arrays)
    items = np.flatnonzero(np.isin(earlier.item_rows, stored.items))
    if not len(items):
        return {}
    rows = stored.items.searchsorted(earlier.item_rows[items])
    network = Network(stored.vectors_of(rows), stored.mixing_matrix(), stored.gate_biases, stored.output)
    return StoredNetwork.of(network, items, stored.popularity[rows] / stored.popularity[rows].sum())._asdict()


def estimate_bytes(items: int, events: int) -> int:
    """Return the peak memory of `fit_network`."""
    if events < MIN_TARGETS:
        return 0
    pooled = len(DECAYS) * WIDTH
    weights = min(items, MAX_ITEMS) * WIDTH + (WIDTH + 2 * GATES) * pooled + GATES * WIDTH
    activations = 2 * training.TARGETS_PER_STEP * (3 * pooled + training.NEGATIVES + 4 * WIDTH + 8 * GATES)
    return _BYTES_PER_EVENT * min(events, sequences.MAX_EVENTS) + 4 * ((6 + training.SHARDS) * weights + activations)


def _suits(histories: Sequences) -> bool:
    firsts, starts, ends = histories.windows.T
    targets_before = np.append(0, histories.is_target.cumsum())
    targets = targets_before[ends] - targets_before[starts]
    is_long = histories.baskets[ends - 1] - histories.baskets[firsts] >= LONG_HISTORY
    return bool(targets.sum() >= MIN_TARGETS and targets[is_long].sum() >= targets.sum() / 2)


def _continued(fresh: Network, earlier: StoredNetwork, earlier_items: Indices) -> Network:
    """Return the earlier weights, with fresh vectors for the items that had no row."""
    rows = earlier.items.searchsorted(earlier_items).clip(max=len(earlier.items) - 1)
    had_row = earlier.items[rows] == earlier_items
    vectors = np.where(had_row[:, None], earlier.vectors_of(rows), fresh.vectors)
    return Network(vectors, earlier.mixing_matrix(), earlier.gate_biases, earlier.output)
