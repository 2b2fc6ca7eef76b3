"""python -m benchmarks.training --data FOLDER, where FOLDER holds the import folders gowalla and lastfm."""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks.folders import read_folder
from benchmarks.generated import generate, plain, with_side_information
from benchmarks.papers.report import print_table
from benchmarks.training import against_implicit, against_lightfm, machine, scaling
from benchmarks.training.against_implicit import SWEEPS, squared, timed
from solver.models.data import TrainingData
from solver.models.one_class.settings import SIDE_WEIGHTS, available_side_weights, default_settings
from solver.models.one_class.training import fit_factors
from solver.numerics.arrays import Sparse
from solver.numerics.threads import set_threads, thread_count

PARTS = "implicit", "implicit-generated", "command", "threads", "side", "lightfm", "machine", "scaling"
RANKS = 64, 128, 512


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--millions", nargs="+", type=int, default=[1, 10, 50], help="the sizes for `scaling`")
    options = parser.parse_args()
    gowalla, lastfm = (cache(lambda name=name: read_folder(options.data / name).data) for name in ("gowalla", "lastfm"))
    print(f"{thread_count()} threads")

    if "implicit" in options.only:
        rows = (against_implicit.compare("Gowalla", gowalla().positives, rank) for rank in RANKS)
        print_table("Against implicit", against_implicit.HEADER, rows)
    if "implicit-generated" in options.only:
        cases = ((f"generated, {size}M", generate(size * 10**6)) for size in (1, 10))
        rows = (against_implicit.compare(*case, rank) for case in cases for rank in RANKS[:2])
        print_table("Against implicit, on generated data", against_implicit.HEADER, rows)
    if "command" in options.only:
        row = against_implicit.whole_command(options.data / "gowalla", gowalla().positives, 128)
        print_table("The whole command, on Gowalla", against_implicit.COMMAND_HEADER, [row])
    if "threads" in options.only:
        print_table("Threads", ("Rank", "One, s", "Two, s", "Speed-up"), _threads(gowalla().positives))
    if "side" in options.only:
        described = {
            "Last.fm": lastfm(),
            "Gowalla, generated tags and friends": with_side_information(gowalla().positives),
        }
        header = "Data", "Rank", "Plain, s", "Logistic with features and graph, s", "Ratio"
        print_table(
            "Side information", header, (_side(*case, rank) for case in described.items() for rank in RANKS[:2])
        )
    if "lightfm" in options.only:
        print_table("Against LightFM", against_lightfm.HEADER, [against_lightfm.compare(lastfm())])
    if "machine" in options.only:
        _machine(gowalla().positives)
    if "scaling" in options.only:
        print_table("Growth", scaling.HEADER, (scaling.measure(size * 10**6) for size in options.millions))


def _threads(positives: Sparse) -> Iterator[list[object]]:
    def seconds(rank: int, threads: int) -> float:
        set_threads(threads)
        try:
            return timed(lambda: fit_factors(plain(positives), squared(rank, 5)))[0]
        finally:
            set_threads(None)

    for rank in RANKS:
        one = seconds(rank, 1)
        two = seconds(rank, 2)
        yield [rank, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]


def _side(name: str, data: TrainingData, rank: int) -> list[object]:
    weights = {source: SIDE_WEIGHTS[source] for source in available_side_weights(data)}
    settings = default_settings(data.positives).updated(weights | {"rank": rank, "iterations": SWEEPS})
    bare, _ = timed(lambda: fit_factors(plain(data.positives), squared(rank)))
    full, _ = timed(lambda: fit_factors(data, settings))
    return [name, rank, f"{bare:.2f}", f"{full:.2f}", f"{full / bare:.2f}"]


def _machine(gowalla: Sparse) -> None:
    peaks = machine.peaks()
    print(f"\nMultiply-add instructions in the kernel: {machine.instructions()}.")
    print(f"Measured peaks: {peaks[0] / 1e9:.0f} GFLOP/s and {peaks[1] / 1e9:.0f} GB/s.")
    cases = [("Gowalla", gowalla, rank) for rank in RANKS] + [("generated, 10M", generate(10**7), 128)]
    header = "Data", "Rank", "Kernel: arithmetic", "Kernel: bandwidth", "Whole fit: arithmetic"
    rows = ([name, rank, *machine.shares(positives, rank, *peaks)] for name, positives, rank in cases)
    print_table("Share of the peaks", header, rows)


if __name__ == "__main__":
    main()
