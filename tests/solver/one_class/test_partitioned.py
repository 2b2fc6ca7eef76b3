"""A fit and a count with the users in partitions, against the same in one piece. Each partition is a thread."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from queue import SimpleQueue

import numpy as np
import pytest

from benchmarks.generated import generate, with_side_information
from solver.models.data import PositiveEvents, Side, TrainingData
from solver.models.one_class.partitioned import fit, partition, sequence_table
from solver.models.one_class.partitioned.group import add_up, spread
from solver.models.one_class.settings import SIDE_WEIGHTS, available_side_weights, column_counts, default_settings
from solver.models.one_class.training import fit_factors
from solver.models.sequence_counts import BasketLog, count_table, stacked
from solver.numerics.arrays import Sparse


class QueuePeers:
    def __init__(self, number, queues):
        self.number, self.count, self.queues = number, len(queues), queues
        self.sent = []

    def send(self, receiver, message):
        self.sent.append(pickle.dumps(message))
        self.queues[receiver][self.number].put(self.sent[-1])

    def receive(self, sender):
        return pickle.loads(self.queues[self.number][sender].get(timeout=120))

    def check(self):
        pass


def linked(count):
    queues = [[SimpleQueue() for _ in range(count)] for _ in range(count)]
    return [QueuePeers(number, queues) for number in range(count)]


@dataclass
class Threads:
    held: list

    def each(self, method, *arguments):
        with ThreadPoolExecutor(len(self.held)) as pool:
            return list(pool.map(lambda held: method(held, *arguments), self.held))

    def total(self, method, *arguments):
        first, *others = self.each(method, *arguments)
        return sum(others, first)

    def one(self, number, method, *arguments):
        return method(self.held[number], *arguments)


def zeros(*shape):
    return np.zeros(shape, "f")


@pytest.fixture(scope="module")
def data():
    """Several shards, with a user and an item that have no positives."""
    whole = with_side_information(generate(100_000))
    positives = whole.positives.tolil()
    positives[5] = 0
    positives[:, 3] = 0
    return TrainingData(Sparse(positives.tocsr()), whole.users, whole.items)


def ranges_of(data, *cuts):
    return [slice(*bounds) for bounds in pairwise([0, *cuts, data.positives.shape[0]])]


def in_partitions(data, settings, ranges, start=None):
    held = [
        partition.Partition(Sparse(data.positives[rows]), rows.start, settings, peers)
        for rows, peers in zip(ranges, linked(len(ranges)), strict=True)
    ]
    counts = np.diff(data.positives.indptr), column_counts(data.positives)
    known = fit.PartitionedData(Threads(held), ranges, *counts, data.users, data.items)
    return fit.fit_partitioned(known, settings, zeros, None, start)


def assert_same_fit(found, expected):
    scores = [each.users.factors @ each.items.factors.T for each in (found, expected)]
    assert np.linalg.norm(scores[0] - scores[1]) < 1e-3 * np.linalg.norm(scores[1])
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("has_one_root", [True, False])
def test_a_sum_reaches_its_root_and_comes_back_to_all_in_logarithmically_many_messages(count, has_one_root):
    roots = [0] if has_one_root else range(count)
    group = Threads(linked(count))

    def there_and_back(peers):
        return spread(peers, roots, add_up(peers, {root: (1 + root) * 10**peers.number for root in roots}))

    assert group.each(there_and_back) == [[(1 + root) * int("1" * count) for root in roots]] * count
    assert max(len(peers.sent) for peers in group.held) <= 2 * np.ceil(np.log2(count))
    values = sum(len(pickle.loads(message)) for peers in group.held for message in peers.sent)
    assert values == 2 * len(roots) * (count - 1)


@pytest.mark.parametrize(
    ("loss", "has_side_information", "is_warm"),
    [("logistic", True, False), ("squared", False, False), ("squared-hinge", True, True), ("logistic", False, True)],
)
def test_partitioned_fit_has_the_scores_and_objective_of_the_local_one(
    data, monkeypatch, loss, has_side_information, is_warm
):
    monkeypatch.setattr(partition, "BLOCK_BYTES", 30_000)
    monkeypatch.setattr(fit, "MESSAGE_BYTES", 30_000)
    if not has_side_information:
        data = TrainingData(data.positives, *map(Side.empty, data.positives.shape))
    side = {name: SIDE_WEIGHTS[name] for name in available_side_weights(data)}
    settings = default_settings(data.positives, loss).updated(side | {"rank": 20, "iterations": 4})
    random = np.random.default_rng(0)
    start = tuple(random.normal(0, 0.1, (rows, 12)).astype("f") for rows in data.positives.shape) if is_warm else None
    found = in_partitions(data, settings, ranges_of(data, 600, 1_900), start)
    assert_same_fit(found, fit_factors(data, settings, None, start))
    assert not found.users.factors[5].any() and not found.items.factors[3].any()


def test_a_partition_may_have_no_positive_and_own_no_item():
    positives = Sparse(np.array([[1, 0], [0, 0], [1, 1], [0, 1]], "f"))
    data = TrainingData(positives, *map(Side.empty, positives.shape))
    settings = default_settings(positives).updated({"iterations": 2})
    assert_same_fit(in_partitions(data, settings, ranges_of(data, 1, 2)), fit_factors(data, settings))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("shares_held", [4, 1], ids=["in one round", "in many"])
def test_partitioned_sequence_table_is_exactly_the_local_one(data, monkeypatch, timed, shares_held):
    monkeypatch.setattr(sequence_table, "MIN_EVENTS_HELD", 0)
    monkeypatch.setattr(sequence_table, "SHARES_HELD", shares_held)
    items = data.positives.shape[1]
    ranges = ranges_of(data, 5, 6, 1_700)
    received = []

    def events(rows):
        own = Sparse(data.positives[rows])
        return PositiveEvents.untimed(own)._replace(times=own.indices // 30 * 1.0)

    def room(columns, length):
        received.append(length)
        return zeros(columns, length)

    def count(peers):
        rows = ranges[peers.number]
        return sequence_table.count_rows(BasketLog.of(events(rows), timed, rows.start), items, timed, peers, room)

    parts = {first: part for own in Threads(linked(len(ranges))).each(count) for first, part in own.items()}
    found = stacked([parts[first] for first in sorted(parts)])
    np.testing.assert_equal(found.pack(), count_table(events(slice(None)), items, timed, lambda done: None).pack())
    assert np.mean(received) <= shares_held * data.positives.nnz / len(ranges)
