"""python -m benchmarks.search --data FOLDER, where FOLDER holds search/crowdflower and timed/retail.

docs/benchmarks/search.md describes the protocols.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.next_item.datasets import Dataset
from benchmarks.papers.report import print_table
from benchmarks.search import costs, personal, relevance

PARTS = "words", "meaning", "personal", "costs"
MODEL = "Xenova/all-MiniLM-L6-v2"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--model", default=MODEL, help="the text_model")
    parser.add_argument("--no-tune", dest="tune", action="store_const", const=False, help="train whyrec untuned")
    parser.add_argument("--work", type=Path, help="keeps the 100,000 items between runs")
    options = parser.parse_args()

    judged = options.data / "search" / "crowdflower"
    if "words" in options.only or "meaning" in options.only:
        model = options.model if "meaning" in options.only else None
        print_table("Crowdflower, NDCG@10", relevance.HEADER, relevance.measure(judged, model))
    if "personal" in options.only:
        dataset = Dataset.read(options.data / "timed" / "retail")
        print_table("Retail, one word of the next purchase", personal.HEADER, personal.measure(dataset, options.tune))
    if "costs" in options.only:
        with tempfile.TemporaryDirectory() as scratch:
            print_table("100,000 items, rank 128", costs.HEADER, costs.measure(options.work or Path(scratch), judged))


if __name__ == "__main__":
    main()
