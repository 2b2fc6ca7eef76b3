"""What runs on the cluster's workers."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from importlib import import_module
from typing import Any

from distributed import get_worker

from solver.numerics.threads import set_threads
from worker.matrices.storage import release_freed_memory
from worker.tuning.one_class.trials import Trial, TrialResult, run_trial
from worker.tuning.validation import Validation


def load() -> None:
    """Load the kernels, and let them use all of the worker's threads."""
    import_module("solver.models.one_class.partitioned.partition")
    import_module("solver.models.sequence_counts")
    set_threads(get_worker().state.nthreads)


class Holder:
    """The actor that holds a partition. One that Dask makes anew, for a worker that restarted, holds none."""

    _held: Any = None

    def hold(self, kind: type, *arguments: Any) -> None:
        self._held = kind(*arguments)

    def drop(self) -> None:
        self._held = None
        release_freed_memory()

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if self._held is None:
            raise ConnectionError("A worker has restarted.")
        return method(self._held, *arguments)


def try_settings(splits: list[Validation], trial: Trial) -> TrialResult:
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    # Dask cannot interrupt a running task.
    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            raise CancelledError

    return run_trial(splits, trial, stop_if_cancelled)
