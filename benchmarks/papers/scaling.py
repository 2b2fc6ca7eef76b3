"""Time per iteration and peak memory from one to ten million generated ratings."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.papers.report import print_table
from solver.models.data import Progress
from solver.models.grals.training import GralsSettings, SideGraph, fit_grals
from solver.models.omic.params import Variant
from solver.models.omic.training import PENALTIES, OmicTrainer
from solver.numerics.arrays import Sparse

MILLIONS = (1, 2, 5, 10)
PER_USER = 100
PER_ITEM = 500
RANK = 32
GROUPS = 12
EDGES = 5
ITERATIONS = 6


def run(data: Path) -> None:
    for fit in _methods(*_generate(50_000)).values():
        fit(lambda _: None)
    header = [
        "Model",
        "Million ratings",
        "Seconds an iteration",
        "Per million",
        "Peak MiB",
        "Per million",
        "÷ SoftImpute",
    ]
    print_table(f"Scaling at rank {RANK}", header, sorted(_rows(), key=lambda row: str(row[0])))


def _rows() -> Iterator[list[object]]:
    for millions in MILLIONS:
        measured = {name: _measure(fit) for name, fit in _methods(*_generate(millions * 10**6)).items()}
        for name, (seconds, peak) in measured.items():
            figures = f"{seconds:.2f}", f"{seconds / millions:.3f}", round(peak), round(peak / millions)
            yield [name, millions, *figures, f"{seconds / measured['SoftImpute'][0]:.2f}"]


def _measure(fit: Callable[[Progress], object]) -> tuple[float, float]:
    """Return the median time between iterations, and the most that the whole fit allocated at once."""
    times: list[float] = []
    tracemalloc.start()
    fit(lambda _: times.append(time.perf_counter()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return float(np.median(np.diff(times))), peak / 2**20


def _methods(ratings: Sparse, graphs: list[SideGraph]) -> dict[str, Callable[[Progress], object]]:
    def omic(variant: Variant, progress: Progress) -> None:
        trainer = OmicTrainer(ratings, variant, *(np.arange(rows) % GROUPS for rows in ratings.shape))
        # Penalties so low that no direction drops out, which would make an iteration cheaper.
        trainer.descend(dict.fromkeys(PENALTIES, 0.01), RANK, ITERATIONS, progress=progress)
        trainer.model()

    settings = GralsSettings(RANK, ITERATIONS, 3, 1, 1)
    return {
        "SoftImpute": lambda progress: omic("softimpute", progress),
        "BOMIC+": lambda progress: omic("bomic+", progress),
        "GRALS": lambda progress: fit_grals(ratings, *graphs, settings, progress),
    }


def _generate(entries: int) -> tuple[Sparse, list[SideGraph]]:
    """Users, items and edges all grow with the ratings. Each user rates one item from each of `PER_USER` bands."""
    random = np.random.default_rng(0)
    users = entries // PER_USER
    band = entries // PER_ITEM // PER_USER
    columns = (band * np.arange(PER_USER) + random.integers(band, size=(users, PER_USER))).astype(np.int32)
    tastes = random.normal(size=(users, 1))
    traits = random.normal(size=band * PER_USER)
    values = np.rint(3.5 + tastes * traits[columns] + random.normal(size=columns.shape)).clip(1, 5).astype(np.float32)
    ends = np.arange(users + 1, dtype=np.int32) * PER_USER
    ratings = Sparse((values.ravel(), columns.ravel(), ends), shape=(users, band * PER_USER))

    def graph(rows: int) -> SideGraph:
        sources = np.repeat(np.arange(rows, dtype=np.int32), EDGES)
        targets = (sources + random.integers(1, rows, len(sources), dtype=np.int32)) % rows
        edges = Sparse((np.ones(len(sources), np.float32), (sources, targets)), shape=(rows, rows))
        return SideGraph(Sparse(edges.maximum(edges.T)))

    return ratings, [graph(rows) for rows in ratings.shape]
