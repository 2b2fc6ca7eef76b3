"""What runs on the cluster's workers. Nothing here changes its arguments, so a task may be repeated."""

from concurrent.futures import CancelledError
from dataclasses import replace

from distributed import get_worker

from solver.models.one_class.fitting.shards import Shard, padded_zeros
from solver.models.one_class.fitting.sweeps import HalfSweep, ObjectiveValue
from solver.numerics.arrays import Matrix
from solver.numerics.threads import set_threads
from worker.tuning.one_class.trials import Trial, TrialResult, run_trial
from worker.tuning.validation import Validation


def load() -> None:
    """Importing this module has compiled the kernels. Trials will use all of the worker's threads."""
    set_threads(get_worker().state.nthreads)


def solve_partition(common: HalfSweep, shards: list[Shard], own: list[Matrix]) -> tuple[Matrix, list[ObjectiveValue]]:
    """Solve these shards. `own` holds their rows' factors, weights and prior_rhs, which `common` leaves out."""
    start, weights, prior_rhs = own
    factors = padded_zeros(*start.shape)
    factors[:] = start
    half = replace(common, factors=factors, weights=weights, prior_rhs=prior_rhs)
    return factors, [half.solve(shard) for shard in shards]


def try_settings(splits: list[Validation], trial: Trial) -> TrialResult:
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    # Dask cannot interrupt a running task.
    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            raise CancelledError

    return run_trial(splits, trial, stop_if_cancelled)
