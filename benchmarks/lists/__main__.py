"""python -m benchmarks.lists --data FOLDER, where FOLDER holds timed/retail.

docs/benchmarks/lists.md describes the protocols.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.lists import costs, orders
from benchmarks.next_item.datasets import Dataset
from benchmarks.next_item.protocols import replay
from benchmarks.papers.report import print_table

PARTS = "orders", "costs"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--before-cut", action="store_true", help="replay the last tenth of the training events")
    parser.add_argument("--no-tune", dest="tune", action="store_const", const=False, help="train whyrec untuned")
    parser.add_argument("--work", type=Path, help="keeps the million items between runs")
    options = parser.parse_args()

    if "orders" in options.only:
        dataset = Dataset.read(options.data / "timed" / "retail")
        task = replay(dataset.events)
        results = orders.measure(dataset, replay(task.train) if options.before_cut else task, options.tune)
        for title, (header, rows) in orders.tables(results).items():
            print_table(title, header, rows)
    if "costs" in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            print_table("A million items, rank 128", costs.HEADER, costs.measure(options.work or Path(scratch)))


if __name__ == "__main__":
    main()
