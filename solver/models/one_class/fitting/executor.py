"""Where a fit's shards are kept and solved. Every site gives the same model."""

from collections.abc import Iterable
from dataclasses import dataclass

from solver.models.one_class.fitting.shards import Shard
from solver.models.one_class.fitting.sweeps import Cost, Fixed, StepConfig, solve_shard
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.threads import Map


@dataclass(frozen=True)
class HalfSweep:
    """All that solving some rows takes, apart from their entries. The first three arrays have a row for each."""

    factors: Matrix
    weights: Matrix
    pulls: Matrix
    fixed: Fixed
    settings: OneClassSettings
    pace: StepConfig

    def solve(self, shard: Shard) -> Cost:
        own = self.factors[shard.rows], self.weights[shard.rows], self.pulls[shard.rows]
        return solve_shard(shard, *own, self.fixed, self.settings, self.pace)


class Executor:
    """This process and its threads. A cluster overrides both methods."""

    def transpose(self, matrix: Sparse) -> Sparse:
        return Sparse(matrix.T)

    def solve(self, shards: list[Shard], half: HalfSweep, run: Map) -> Iterable[Cost]:
        """Improve `half.factors` in place, and give the shards' costs in order. A side always passes the same list."""
        return run(half.solve, shards)


LOCAL = Executor()
