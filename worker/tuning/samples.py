"""A sample of the users to tune on, with only the items that they like."""

from dataclasses import replace

import numpy as np

from solver.models.data import EventLog, Side, TrainingData
from solver.numerics.arrays import Indices, Sparse
from worker.matrices.events import spread


def sample_users(data: TrainingData, entries: int, seed: int) -> TrainingData:
    """Return random users who have about this many positives between them, and the items that they like."""
    counts = np.diff(data.positives.indptr)
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(counts))
    users = np.sort(shuffled[: max(1, np.searchsorted(counts[shuffled].cumsum(), entries, "right"))])
    own = data.positives[users]
    items = np.flatnonzero(np.bincount(own.indices))
    sides = _select_rows(data.users, users), _select_rows(data.items, items)
    return TrainingData(Sparse(own[:, items]), *sides, events=data.events and _select_events(data, users, items))


def _select_events(data: TrainingData, users: Indices, items: Indices) -> EventLog:
    log = data.events
    assert log
    owners, places = spread(np.arange(len(users)), log.starts[users], log.ends[users])
    columns = np.full(data.positives.shape[1], -1, np.int32)
    columns[items] = np.arange(len(items))
    kept = columns[log.items[places]] >= 0
    starts = np.append(0, np.bincount(owners[kept], minlength=len(users)).cumsum())
    others = {name: getattr(log, name)[places[kept]] for name in ("times", "types", "weights", "ratings")}
    return replace(log, starts=starts[:-1], ends=starts[1:], items=columns[log.items[places[kept]]], **others)


def _select_rows(side: Side, rows: Indices) -> Side:
    return Side(Sparse(side.features[rows]), Sparse(side.graph[rows][:, rows]))
