"""What runs on the cluster's workers. Nothing here changes its arguments, so a task may be repeated."""

from concurrent.futures import CancelledError
from dataclasses import replace

from distributed import get_worker

from solver.models.one_class.fitting.executor import HalfSweep
from solver.models.one_class.fitting.shards import Shard, padded_zeros
from solver.models.one_class.fitting.sweeps import Cost
from solver.numerics.arrays import Matrix
from solver.numerics.threads import set_threads
from worker.tuning.one_class.trials import Trial, TrialResult, run_trial
from worker.tuning.validation import Validation


def load() -> None:
    """Importing this module has compiled the kernels. Trials will use all of the worker's threads."""
    set_threads(get_worker().state.nthreads)


def solve_partition(common: HalfSweep, shards: list[Shard], own: list[Matrix]) -> tuple[Matrix, list[Cost]]:
    """`common` has no rows of the moving side. `own` are the factors, weights and pulls of these shards' rows."""
    factors = padded_zeros(*own[0].shape)
    factors[:] = own[0]
    half = replace(common, factors=factors, weights=own[1], pulls=own[2])
    return factors, [half.solve(shard) for shard in shards]


def try_settings(splits: list[Validation], trial: Trial) -> TrialResult:
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    # Dask cannot interrupt a running task.
    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            raise CancelledError

    return run_trial(splits, trial, stop_if_cancelled)
