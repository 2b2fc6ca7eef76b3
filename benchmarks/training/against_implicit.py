"""The same squared-loss problem, solved by implicit's ALS and by whyrec.

implicit minimises α Σ_Ω (1 − s)² + Σ_{not Ω} s² + λ (‖B‖² + ‖H‖²), which is α times whyrec's objective with
ρ = 1/α and a regularization of λ/α. Both results are scored by the one function here, and not by their own reports.

implicit runs with BLAS on one thread. whyrec's time includes transposing the matrix and its closing passes over the
users. A negative difference in the objective is in whyrec's favour.
"""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.product import run_command
from benchmarks.generated import plain
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.least_squares import sample
from solver.numerics.threads import thread_count

ALPHA = 50
PENALTY = 100
SWEEPS = 10
HEADER = "Data", "Rank", "implicit, s", "Equal sweeps, s", "Speed-up", "Objective", "Sweeps to match", "s", "Speed-up"
COMMAND_HEADER = "Rank", "Sweeps", "implicit's fit, s", "The command, s", "Speed-up"
Result = TypeVar("Result")


def squared(rank: int, sweeps: int = SWEEPS) -> OneClassSettings:
    return OneClassSettings(rank, sweeps, "squared", 1 / ALPHA, PENALTY / ALPHA)


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """Short runs are repeated, up to five times within five seconds, and the fastest counts."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 5:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def objective(positives: Sparse, users: Matrix, items: Matrix) -> float:
    scores = sample(positives, users, items).astype(np.float64)
    grams = [each.T @ each for each in (users.astype(np.float64), items.astype(np.float64))]
    unobserved = np.vdot(*grams) - np.square(scores).sum()
    return float(ALPHA * np.square(1 - scores).sum() + unobserved + PENALTY * sum(map(np.trace, grams)))


def fit_implicit(positives: Sparse, rank: int, sweeps: int) -> tuple[float, AlternatingLeastSquares]:
    """Return the seconds of implicit's fit, and its model."""
    matrix = csr_matrix(positives)

    def fit() -> AlternatingLeastSquares:
        with threadpool_limits(1, "blas"):
            model = AlternatingLeastSquares(
                rank, PENALTY, ALPHA, iterations=sweeps, num_threads=thread_count(), random_state=0
            )
            model.fit(matrix, show_progress=False)
        return model

    return timed(fit)


def whole_command(folder: Path, positives: Sparse, rank: int) -> list[object]:
    """Time `whyrec train --no-tune` from Python's start, beside implicit's fit alone at as many sweeps."""
    with tempfile.TemporaryDirectory() as imported:
        run_command(imported, "import", folder)

        def train() -> tuple[float, Any]:
            with tempfile.TemporaryDirectory() as scratch:
                shutil.copytree(imported, scratch, dirs_exist_ok=True)
                began = time.perf_counter()
                model = run_command(scratch, "train", "--no-tune", "--set", f"rank={rank}")
                return time.perf_counter() - began, model

        seconds, model = min((train() for _ in range(3)), key=lambda run: run[0])
    sweeps = model["params"]["iterations"]
    peer_seconds, _ = fit_implicit(positives, rank, sweeps)
    return [rank, sweeps, f"{peer_seconds:.1f}", f"{seconds:.1f}", f"{peer_seconds / seconds:.2f}"]


def compare(name: str, positives: Sparse, rank: int) -> list[object]:
    data = plain(positives)

    def ours(sweeps: int) -> tuple[float, float, list[float]]:
        seconds, fit = timed(lambda: fit_factors(data, squared(rank, sweeps)))
        return seconds, objective(positives, fit.users.factors, fit.items.factors), fit.objective

    peer_seconds, model = fit_implicit(positives, rank, SWEEPS)
    goal = objective(positives, model.user_factors, model.item_factors)
    equal_seconds, reached, curve = ours(SWEEPS)
    row = [name, rank, f"{peer_seconds:.1f}", f"{equal_seconds:.2f}", f"{peer_seconds / equal_seconds:.1f}"]
    row.append(f"{reached / goal - 1:+.2%}")
    for sweeps in range(next((at for at, value in enumerate(curve, 1) if ALPHA * value <= goal), SWEEPS), 3 * SWEEPS):
        seconds, reached, _ = ours(sweeps)
        if reached <= goal:
            return [*row, sweeps, f"{seconds:.2f}", f"{peer_seconds / seconds:.1f}"]
    return [*row, "not reached", "", ""]
