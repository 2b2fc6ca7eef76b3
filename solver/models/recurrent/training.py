"""Training the network by AdamW on a sampled softmax.

    loss = Σ_targets t  log(π_t exp(e_t · h) + Σ_negatives j  π_j exp(e_j · h) / q_j) − log(π_t exp(e_t · h))

Each item is a negative with chance q_j, unless the user has had it: lists leave those out, so no effort goes into them.
A step costs the same however many items there are, but for the update of their vectors.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import float32, int32
from numpy.lib.stride_tricks import sliding_window_view

from solver.models.data import Progress
from solver.models.recurrent.network import Network, backward, forward
from solver.models.recurrent.sequences import Sequences
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.threads import thread_map

TARGETS_PER_STEP = 2_048
SHARDS = 2
"""A step's windows are split in this many, whatever the number of threads, and each part has its own negatives."""
NEGATIVES = 512
DROPOUT = 0.2
WEIGHT_DECAY = 0.05
WARM_UP_STEPS = 30
_MOMENTUM = 0.9
_SQUARES_MOMENTUM = 0.98
_DROPOUT_PATTERNS = 2**14


class Schedule(NamedTuple):
    """How long and how fast to train. The rate falls to zero along the way."""

    epochs: int
    most_targets: int
    """Over all epochs. This bounds the time."""
    learning_rate: float


class Sample(NamedTuple):
    """The random part of one shard of a step."""

    negatives: Indices
    chances: Vector
    """(negatives,) q"""
    kept: Matrix
    """(targets, K d) the dropout's factor for each number of the pools."""


def train(start: Network, sequences: Sequences, popularity: Vector, schedule: Schedule, progress: Progress) -> Network:
    """Return the network that training makes of `start`. `popularity` is (items,) π."""
    random = np.random.default_rng(0)
    targets = int(sequences.is_target.sum())
    windows_per_step = max(SHARDS, round(TARGETS_PER_STEP * len(sequences.windows) / targets))
    steps = -(-min(schedule.epochs * targets, schedule.most_targets) // TARGETS_PER_STEP)
    epochs = -(-steps * windows_per_step // len(sequences.windows))
    order = np.concatenate([random.permutation(len(sequences.windows)) for _ in range(epochs)])

    weights = np.concatenate([array.ravel() for array in start])
    moments = np.zeros((2, len(weights)), np.float32)
    gradients = np.zeros((SHARDS, len(weights)), np.float32)
    network = _views(weights, start)
    log_popularity = np.log(popularity).astype(np.float32)
    chances = np.minimum(NEGATIVES * popularity**0.5 / np.sum(popularity**0.5), 1).astype(np.float32)
    pooled = start.mixing.shape[1]
    factors = (random.random(_DROPOUT_PATTERNS + pooled) >= DROPOUT) / (1 - DROPOUT)
    patterns = sliding_window_view(factors.astype(np.float32), pooled)

    def differentiate(step: int, shard: int) -> None:
        own = np.random.default_rng([step, shard])
        chosen = order[step * windows_per_step : (step + 1) * windows_per_step][shard::SHARDS]
        batch = sequences._replace(windows=sequences.windows[chosen])
        negatives = np.flatnonzero(own.random(len(chances)) < chances)
        kept = patterns[own.integers(len(patterns), size=len(batch.targets()))]
        sample = Sample(negatives, chances[negatives], kept)
        write_gradient(network, batch, log_popularity, sample, _views(gradients[shard], start))

    def update(step: int, shard: int) -> None:
        rate = schedule.learning_rate * min((step + 1) / WARM_UP_STEPS, 1 - step / steps)
        unbiased = (1 - _SQUARES_MOMENTUM ** (step + 1)) ** 0.5 / (1 - _MOMENTUM ** (step + 1))
        own = slice(len(weights) * shard // SHARDS, len(weights) * (shard + 1) // SHARDS)
        total = gradients[:, own].sum(axis=0)
        _adam_step(weights[own], total, moments[0, own], moments[1, own], rate * unbiased, 1 - rate * WEIGHT_DECAY)

    with thread_map() as run:
        for step in range(steps):
            progress(step / steps)
            list(run(partial(differentiate, step), range(SHARDS)))
            list(run(partial(update, step), range(SHARDS)))
    return network


def write_gradient(network: Network, batch: Sequences, log_popularity: Vector, sample: Sample, out: Network) -> None:
    """Write the gradient of the loss on the batch's windows in `out`."""
    targets = batch.rows[batch.targets()]
    pools = batch.pools(network.vectors)
    pools *= sample.kept
    found = forward(network, pools)
    positives = network.vectors[targets]
    negatives = network.vectors[sample.negatives]

    own_logits = np.vecdot(found.states, positives) + log_popularity[targets]
    logits = found.states @ negatives.T
    logits += log_popularity[sample.negatives] - np.log(sample.chances)
    column_of_row = np.full(len(network.vectors), -1)
    column_of_row[sample.negatives] = np.arange(len(negatives))
    batch.rule_out_own(logits, column_of_row)
    highest = np.maximum(logits.max(axis=1), own_logits)
    logits -= highest[:, None]
    by_logits = np.exp(logits, out=logits)
    others = by_logits.sum(axis=1)
    totals = others + np.exp(own_logits - highest)
    by_logits /= totals[:, None]
    by_own_logits = -(others / totals)[:, None]

    by_pools = backward(network, pools, found, by_logits @ negatives + by_own_logits * positives, out)
    by_pools *= sample.kept
    out.vectors[:] = 0
    out.vectors[sample.negatives] = by_logits.T @ found.states
    _add_rows(out.vectors, targets, by_own_logits * found.states)
    batch.add_gradient(by_pools, out.vectors)


def _views(flat: Vector, like: Network) -> Network:
    parts = np.split(flat, np.cumsum([array.size for array in like])[:-1])
    return Network(*(part.reshape(array.shape) for part, array in zip(parts, like, strict=True)))


@kernel(float32[:, ::1], readonly(int32), readonly(float32, 2))
def _add_rows(totals: Any, rows: Any, values: Any) -> None:
    """Do what `np.add.at` does, without holding the GIL."""
    for number, row in enumerate(rows):
        for place in range(values.shape[1]):
            totals[row, place] += values[number, place]


@kernel(float32[::1], readonly(float32), float32[::1], float32[::1], float32, float32)
def _adam_step(weights: Any, gradient: Any, means: Any, squares: Any, rate: float, shrinkage: float) -> None:
    # The offset keeps the moments of an item that is seldom drawn from becoming subnormal, which is slow.
    offset = np.float32(1e-12)
    for place in range(len(weights)):
        slope = gradient[place] + offset
        means[place] += np.float32(1 - _MOMENTUM) * (slope - means[place])
        squares[place] += np.float32(1 - _SQUARES_MOMENTUM) * (slope * slope - squares[place])
        weights[place] = shrinkage * weights[place] - rate * means[place] / (np.sqrt(squares[place]) + np.float32(1e-5))
