"""The cluster as the site of one fit. The shards are those of a local fit, so the model is the same."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.models.one_class.fitting.executor import Executor, HalfSweep
from solver.models.one_class.fitting.shards import Shard
from solver.models.one_class.fitting.sweeps import Cost
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.threads import Map
from worker.cluster.dispatch import Dispatcher, Kept, Task
from worker.cluster.transposing import transpose
from worker.matrices.storage import ArrayStorage

PARTS_PER_THREAD = 3
PART_BYTES = 2**26
"""About the most that one message carries."""


@dataclass(frozen=True)
class Part:
    """Consecutive shards that stay on one worker, with their rows numbered from zero."""

    rows: slice
    shards: Kept


class ClusterExecutor(Executor):
    def __init__(self, dispatcher: Dispatcher, storage: ArrayStorage, pulse: Callable[[], None]) -> None:
        self._dispatcher = dispatcher
        self._room = storage
        self._pulse = pulse
        self._sides: list[tuple[list[Shard], list[Part]]] = []

    def transpose(self, matrix: Sparse) -> Sparse:
        return transpose(matrix, self._room, self._pulse)

    def solve(self, shards: list[Shard], half: HalfSweep, run: Map) -> Iterable[Cost]:
        parts = self._parts(shards, half.factors)
        costs: dict[int, list[Cost]] = {}

        def take(rows: slice, result: tuple[Matrix, list[Cost]]) -> None:
            half.factors[rows], costs[rows.start] = result

        moving = half.factors, half.weights, half.pulls
        tasks = [Task([each[part.rows] for each in moving], partial(take, part.rows), part.shards) for part in parts]
        common = replace(half, factors=half.factors[:0], weights=half.weights[:0], pulls=half.pulls[:0])
        self._dispatcher.run("solve_part", Kept(common), tasks)
        return [cost for part in parts for cost in costs[part.rows.start]]

    def _parts(self, shards: list[Shard], factors: Matrix) -> list[Part]:
        for known, parts in self._sides:
            if known is shards:
                return parts
        size = max(factors.nbytes, sum(shard.indices.nbytes + shard.data.nbytes for shard in shards))
        count = min(len(shards), max(PARTS_PER_THREAD * self._dispatcher.threads(), size // PART_BYTES))
        parts = [_part(shards[run[0] : run[-1] + 1]) for run in np.array_split(np.arange(len(shards)), count)]
        self._sides.append((shards, parts))
        return parts


def _part(shards: list[Shard]) -> Part:
    first = shards[0].rows.start
    renumbered = [replace(shard, rows=slice(shard.rows.start - first, shard.rows.stop - first)) for shard in shards]
    return Part(slice(first, shards[-1].rows.stop), Kept(renumbered))
