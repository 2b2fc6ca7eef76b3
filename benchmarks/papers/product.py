"""The papers' models as users run them: imported, tuned and evaluated by the commands."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy.product import run_product
from benchmarks.papers.report import print_table

CASES = ("ml-100k-ratings", "grals", "rmse"), ("ml-100k-ratings", "omic", "rmse"), ("lastfm", "omic", "ndcg")


def run(data: Path) -> None:
    print_table("Through the product", ["Data", "Model", "Measure", "Result"], _rows(data))


def _rows(data: Path) -> Iterator[list[str]]:
    for name, model, measure in CASES:
        # A missing folder raises FileNotFoundError, which skips the section.
        result = run_product((data / name).resolve(strict=True), "--model", model)
        yield [name, model, measure, f"{result[measure]:.4f}"]
