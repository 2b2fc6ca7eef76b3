"""python -m benchmarks.accuracy --data FOLDER, where FOLDER holds import folders that each have a holdout file."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.accuracy import cold_start
from benchmarks.accuracy.peers import PEERS, run_peer
from benchmarks.accuracy.product import run_product
from benchmarks.folders import read_folder
from benchmarks.papers.report import print_table

SETS = "lastfm", "ml-100k", "gowalla"
TRAIN_FLAGS = {"untuned": ["--no-tune"], "whyrec": []}
COLD_START = {
    "new-users": cold_start.new_users,
    "new-items": cold_start.new_items,
    "new-items-LightFM": cold_start.new_items_for_lightfm,
    "noise": cold_start.noise,
}
PARTS = *TRAIN_FLAGS, *PEERS, *COLD_START
MEASURES = "ndcg", "recall", "precision", "map", "coverage"
LARGE = 500_000
"""Positives, past which the peers are tuned for a shorter time."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--sets", nargs="+", default=SETS, help="the folders to run on")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peer-trials", type=int, help="by default 15, or 8 on large data")
    parser.add_argument("--peer-rank", type=int, default=1024, help="the highest rank that a peer may reach")
    options = parser.parse_args()
    for folder in (options.data / name for name in options.sets):
        if not folder.is_dir():
            print(f"\nSkipped {folder}: there is no such folder.")
            continue
        if set(options.only) - COLD_START.keys():
            header = "Model", "NDCG@20", "Recall@20", "Precision@20", "MAP@20", "Coverage", "Rank", "Seconds"
            print_table(folder.name, header, _rows(folder, options.only, options.peer_trials, options.peer_rank))
        parts = [part for name, part in COLD_START.items() if name in options.only]
        loaded = read_folder(folder)
        if parts and loaded.data.users.graph.nnz and loaded.data.items.features.nnz:
            rows = (row for part in parts for row in part(loaded))
            print_table(f"{folder.name}: cold start and noise", ("Case", "Result"), rows)


def _rows(folder: Path, only: list[str], trials: int | None, highest_rank: int) -> Iterator[list[object]]:
    def row(name: str, result: dict[str, Any]) -> list[object]:
        seconds = round(result["seconds"]) if "seconds" in result else ""
        return [name, *(f"{result[measure]:.4f}" for measure in MEASURES), result.get("rank", ""), seconds]

    loaded = read_folder(folder)
    # These holdouts are drawn at random, so a model of what comes next would answer another question.
    time_flags = ["--set", "use_time=false"] if loaded.has_times else []
    for number, name in enumerate(name for name in TRAIN_FLAGS if name in only):
        result = run_product(folder, *TRAIN_FLAGS[name], *time_flags)
        if not number:
            yield row("popularity", result["popularity"])
        yield row(name, result)
    is_large = loaded.data.positives.nnz > LARGE
    for name, peer in PEERS.items():
        # Tuning LightFM takes hours on more data, so there it runs only when it is asked for by name.
        if name in only and (name != "LightFM" or not is_large or only != PARTS):
            yield row(name, run_peer(peer, loaded, trials or (8 if is_large else 15), highest_rank))


if __name__ == "__main__":
    main()
