"""Print the tables of docs/benchmarks/papers.md."""

import argparse
from pathlib import Path

from benchmarks.papers import biases, completion, many_labels, movielens, multilabel, product, scaling
from solver.numerics.threads import set_threads

SECTIONS = {
    "product": product.run,
    "positives": movielens.run_positives,
    "ratings": movielens.run_ratings,
    "bibtex": multilabel.run,
    "many-labels": many_labels.run,
    "emotions": completion.run_emotions,
    "yeast": completion.run_yeast,
    "generated": completion.run_generated,
    "biases": biases.run,
    "scaling": scaling.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    set_threads(arguments.threads)
    for name in arguments.only:
        try:
            SECTIONS[name](arguments.data)
        except FileNotFoundError as error:
            print(f"\nSkipped {name}: {error.filename} is missing.")


if __name__ == "__main__":
    main()
