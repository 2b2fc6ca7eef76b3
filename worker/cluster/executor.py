"""One fit spread over the cluster. The shards are those of a local fit, so the model is the same."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.models.one_class.fitting.shards import Shard
from solver.models.one_class.fitting.sweeps import Executor, HalfSweep, ObjectiveValue
from solver.models.one_class.settings import column_counts
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.threads import Map
from worker.cluster.dispatch import Dispatcher, Scattered, Task
from worker.matrices.storage import ArrayStorage, runs

PARTITIONS_PER_THREAD = 3
PARTITION_BYTES = 2**26
"""About the most that one message carries."""


@dataclass(frozen=True)
class Partition:
    """Consecutive shards that stay on one worker, with their rows numbered from zero."""

    rows: slice
    shards: Scattered


class ClusterExecutor(Executor):
    """An executor that solves shards on Dask workers, and transposes on disk."""

    def __init__(self, dispatcher: Dispatcher, storage: ArrayStorage, check_cancelled: Callable[[], None]) -> None:
        self._dispatcher = dispatcher
        self._storage = storage
        self._check_cancelled = check_cancelled
        self._sides: list[tuple[list[Shard], list[Partition]]] = []

    def transpose(self, matrix: Sparse) -> Sparse:
        return transpose(matrix, self._storage, self._check_cancelled)

    def solve(self, shards: list[Shard], half: HalfSweep, run: Map) -> Iterable[ObjectiveValue]:
        partitions = self._partitions(shards, half.factors)
        costs: dict[int, list[ObjectiveValue]] = {}

        def on_result(rows: slice, result: tuple[Matrix, list[ObjectiveValue]]) -> None:
            half.factors[rows], costs[rows.start] = result

        moving = half.factors, half.weights, half.prior_rhs
        tasks = [
            Task([each[partition.rows] for each in moving], partial(on_result, partition.rows), partition.shards)
            for partition in partitions
        ]
        common = replace(half, factors=half.factors[:0], weights=half.weights[:0], prior_rhs=half.prior_rhs[:0])
        self._dispatcher.run("solve_partition", Scattered(common), tasks)
        return [cost for partition in partitions for cost in costs[partition.rows.start]]

    def _partitions(self, shards: list[Shard], factors: Matrix) -> list[Partition]:
        for known, partitions in self._sides:
            if known is shards:
                return partitions
        size = max(factors.nbytes, sum(shard.indices.nbytes + shard.data.nbytes for shard in shards))
        count = min(len(shards), max(PARTITIONS_PER_THREAD * self._dispatcher.threads(), size // PARTITION_BYTES))
        partitions = [_partition(shards[run[0] : run[-1] + 1]) for run in np.array_split(np.arange(len(shards)), count)]
        self._sides.append((shards, partitions))
        return partitions


def _partition(shards: list[Shard]) -> Partition:
    first = shards[0].rows.start
    renumbered = [replace(shard, rows=slice(shard.rows.start - first, shard.rows.stop - first)) for shard in shards]
    return Partition(slice(first, shards[-1].rows.stop), Scattered(renumbered))


BLOCK_ENTRIES = 2**21


def transpose(matrix: Sparse, storage: ArrayStorage, check_cancelled: Callable[[], None]) -> Sparse:
    """Transpose a matrix that does not fit in memory, writing each file from start to end.

    Each block of rows is sorted by column. Then, for each run of columns, its slices of all blocks are merged.
    """
    starts = np.append(0, column_counts(matrix).cumsum()).astype(matrix.indptr.dtype)
    column_runs = runs(starts, BLOCK_ENTRIES)
    bounds = [run.start for run in column_runs] + [matrix.shape[1]]

    spills = (storage.column(np.int32), storage.column(np.int32), storage.column(np.float32))
    cuts = []
    for rows in runs(matrix.indptr, BLOCK_ENTRIES):
        check_cancelled()
        block = matrix[rows].tocsc()
        cuts.append(spills[0].length + block.indptr[bounds].astype(np.int64))
        owners = np.arange(matrix.shape[1], dtype=np.int32).repeat(np.diff(block.indptr))
        for spill, values in zip(spills, (owners, block.indices + rows.start, block.data), strict=True):
            spill.add(values)

    spilt = [spill.array() for spill in spills]
    indices = storage.column(np.int32)
    data = storage.column(np.float32)
    for number, run in enumerate(column_runs):
        check_cancelled()
        owners, others, values = (
            np.concatenate([each[cut[number] : cut[number + 1]] for cut in cuts]) for each in spilt
        )
        merged = Sparse((values, (owners - run.start, others)), shape=(run.stop - run.start, matrix.shape[0]))
        indices.add(merged.indices)
        data.add(merged.data)
    return Sparse((data.array(), indices.array(), starts), shape=matrix.shape[::-1])
