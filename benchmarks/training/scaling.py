"""Time and peak memory of an untuned fit as the data grows, each size in a process of its own.

The peak includes the libraries. The estimate, which a job is checked against, leaves those out and allows for tuning.
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks.generated import generate, plain
from benchmarks.jobs import MB, memory
from solver.models.one_class.params import OneClassParams
from worker.recipes.contract import TrainRequest
from worker.recipes.one_class import estimate_bytes, train

RANK = 128
HEADER = "Interactions", "Seconds", "µs each", "Matrix and factors, MB", "Peak, MB", "Estimate, MB"


def measure(interactions: int) -> list[object]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit, interactions).result()


def _fit(interactions: int) -> list[object]:
    positives = generate(interactions)
    params = OneClassParams(rank=RANK, measure=False)
    began = time.perf_counter()
    train(plain(positives), TrainRequest(params, False, 2**40, lambda _: None))
    seconds = time.perf_counter() - began
    # The peak that `getrusage` gives would be the parent's, if that is higher.
    peak = round(memory(os.getpid(), "VmHWM") * MB)
    sizes = (
        8 * interactions + 4 * RANK * sum(positives.shape),
        peak,
        estimate_bytes(*positives.shape, interactions, params),
    )
    return [
        f"{interactions:,}",
        f"{seconds:.1f}",
        f"{seconds / interactions * 1e6:.2f}",
        *(size >> 20 for size in sizes),
    ]
