"""How much of the processor a fit uses: its instructions, and its share of measured arithmetic and memory speed.

The peaks are those of a float32 matrix product and of reading memory in order. The kernel's bandwidth counts each
gathered vector once, whether it came from memory or from a cache. The whole fit's arithmetic leaves out the rotations.
"""

import re
from collections import Counter

import numpy as np
from numba import njit

from benchmarks.generated import plain
from benchmarks.training.against_implicit import squared, timed
from solver.models.one_class.fitting.shards import Shard, cut_into_shards, padded_zeros
from solver.models.one_class.fitting.sweeps import FixedSide, StepConfig, solve_shard
from solver.models.one_class.kernels.rows import improve_rows
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Sparse
from solver.numerics.threads import thread_count, thread_map

PASSES = 5
"""A row's factors are multiplied this many times in a half-sweep: twice for the gradient, then twice and once."""


def instructions() -> str:
    """Count the training kernel's fused multiply-adds by kind. Cached code cannot be read, so it is compiled again."""
    options = {name: improve_rows.targetoptions[name] for name in ("nogil", "fastmath", "error_model")}
    (assembly,) = njit([improve_rows.arguments], **options)(improve_rows.py_func).inspect_asm().values()
    found = re.findall(r"vfn?m(?:add|sub)\d+([ps])[sd]\s.*%([xyz]mm)", assembly)
    kinds = Counter(register if packing == "p" else "scalar" for packing, register in found)
    kinds.update("NEON" for _ in re.findall(r"fml[as](?:\.4s|\s+v\d+\.4s)", assembly))
    return ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())


def peaks() -> tuple[float, float]:
    """Return the flops of large float32 matrix products, and the bytes a second of reading memory in order."""
    threads = thread_count()
    square = np.ones((2048, 2048), np.float32)
    memory = np.ones((threads, 2**27), np.float32)
    with thread_map() as run:
        multiplying, _ = timed(lambda: list(run(lambda copy: copy @ square, [square.copy()] * threads)))
        reading, _ = timed(lambda: list(run(lambda part: np.dot(*np.split(part, 2)), memory)))
    return threads * 2 * len(square) ** 3 / multiplying, memory.nbytes / reading


def shares(positives: Sparse, rank: int, flops: float, bandwidth: float) -> list[str]:
    """Time the row kernel alone over the users, and a whole fit with its dense products."""
    settings = squared(rank, 4)
    shards = cut_into_shards(positives)
    whole, fit = timed(lambda: fit_factors(plain(positives), settings))
    users, items = (padded_zeros(count, rank) for count in positives.shape)
    items[:, :rank] = fit.items.factors
    spectrum = np.pad(fit.spectrum, (0, items.shape[1] - rank))
    pair = np.float32([1, settings.unobserved_weight**0.5])
    fixed = FixedSide(items, np.tile(pair, (len(items), 1)), spectrum)
    prior_rhs = padded_zeros(0, rank)
    weights = np.tile(np.float32([*pair, settings.regularization]), (len(users), 1))

    def solve(shard: Shard) -> None:
        users[shard.rows] = 0
        solve_shard(shard, users[shard.rows], weights[shard.rows], prior_rhs, fixed, settings, StepConfig(2))

    with thread_map() as run:
        kernel, _ = timed(lambda: list(run(solve, shards)))
    sparse_flops = 2 * PASSES * positives.nnz * rank
    gathered = 4 * (positives.nnz + len(users)) * rank
    # Only the dense products that every sweep needs are counted, and not those of a rotation.
    fit_flops = settings.iterations * (2 * sparse_flops + 3 * sum(positives.shape) * rank**2)
    achieved = sparse_flops / kernel / flops, gathered / kernel / bandwidth, fit_flops / whole / flops
    return [f"{share:.0%}" for share in achieved]
