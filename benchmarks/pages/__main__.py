"""python -m benchmarks.pages, on generated data. docs/benchmarks/pages.md describes the protocols."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.pages import costs, fatigue
from benchmarks.papers.report import print_table

PARTS = "costs", "fatigue"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of the simulated shop")
    parser.add_argument("--work", type=Path, help="keeps the trained catalogue between runs")
    options = parser.parse_args()

    if "costs" in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            print_table(f"{costs.ITEMS:,} items, rank 128", costs.HEADER, costs.measure(options.work or Path(scratch)))
    if "fatigue" in options.only:
        print_table(f"{fatigue.DAYS} daily visits", fatigue.HEADER, fatigue.measure(options.seed))


if __name__ == "__main__":
    main()
