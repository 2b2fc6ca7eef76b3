"""python -m benchmarks.next_item --data FOLDER, where FOLDER holds timed/ and lastfm/.

docs/benchmarks/next_item.md describes the protocols.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.next_item import parts, retraining
from benchmarks.next_item.datasets import Dataset
from benchmarks.next_item.parts import Comparison, Row
from benchmarks.next_item.protocols import last_left_out, purchases, replay
from benchmarks.papers.report import print_table

PROTOCOLS = {
    "globo": replay,
    "movietweetings": replay,
    "retail": partial(replay, repeats=True),
    "beauty": last_left_out,
    "ml-1m-half": last_left_out,
    "retailrocket": purchases,
}
SETS = *PROTOCOLS, "lastfm"
MODELS = {
    "whyrec": tuple(PROTOCOLS),
    "ids-alone": ("beauty",),
    "rules": tuple(PROTOCOLS),
    "implicit": tuple(PROTOCOLS),
    "sasrec": ("beauty", "ml-1m-half"),
}
PARTS = MODELS | {
    "discovery": ("retail",),
    "new-items": ("retail",),
    "noise": ("movietweetings", "lastfm"),
    "retraining": ("globo", "movietweetings", "retail", "ml-1m-half"),
    "growth": (),
}
"""Each part, with the data sets that it runs on."""


def main() -> None:
    options = _read_options()
    for name in options.sets:
        if wanted := [part for part in options.only if name in PARTS[part]]:
            _run_set(name, wanted, options)
    if "growth" in options.only:
        title = "Growth of an untuned job, on generated events with times and titles"
        print_table(title, parts.GROWTH_HEADER, parts.growth(options.growth_events))


def _read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=tuple(PARTS))
    parser.add_argument("--no-tune", dest="tune", action="store_const", const=False, help="train whyrec untuned")
    parser.add_argument("--head", type=int, metavar="N", help="read only each file's first N events, for a trial run")
    parser.add_argument("--seed", type=int, default=0, help="of the withheld items, the random holdout and the noise")
    parser.add_argument("--peer-trials", type=int, default=15, help="trials in implicit's search")
    parser.add_argument("--sasrec-epochs", type=int, default=150, help="the most epochs that SASRec may choose")
    parser.add_argument("--growth-events", type=int, default=300_000, metavar="N", help="growth runs at N and 10 N")
    options = parser.parse_args()
    if not any(part == "growth" or set(PARTS[part]) & set(options.sets) for part in options.only):
        parser.error("; ".join(f"{part} runs only on {', '.join(PARTS[part])}" for part in options.only))
    return options


def _run_set(name: str, wanted: list[str], options: argparse.Namespace) -> None:
    folder = options.data / "timed" / name if name in PROTOCOLS else options.data / name
    if not folder.is_dir():
        print(f"\nSkipped {folder}: there is no such folder.")
        return
    dataset = Dataset.read(folder, options.head)
    title = name
    if options.head:
        title += f", first {options.head:,} events"
    if options.tune is False:
        title += ", whyrec untuned"

    if models := [part for part in wanted if part in MODELS]:
        comparison = Comparison.of(dataset, PROTOCOLS[name])
        rows = _model_rows(comparison, models, options)
        print_table(f"{title}: {len(comparison.task.questions):,} questions", parts.COMPARISON_HEADER, rows)
    if "discovery" in wanted:
        rows = parts.discovery(dataset, options.tune)
        print_table(f"{title}: items that are new to the user", parts.DISCOVERY_HEADER, rows)
    if "new-items" in wanted:
        rows = parts.new_items(dataset, options.tune, options.seed)
        print_table(f"{title}: new items, known by title alone", parts.NEW_ITEMS_HEADER, rows)
    if "retraining" in wanted:
        task = Comparison.of(dataset, PROTOCOLS[name]).validation
        print_table(f"{title}: scheduled retrains", retraining.HEADER, retraining.compare(dataset, task, options.tune))
    if "noise" in wanted:
        rows = parts.noise(dataset, options.tune, options.seed)
        print_table(f"{title}: noise, on a random holdout", parts.NOISE_HEADER, rows)


def _model_rows(comparison: Comparison, models: list[str], options: argparse.Namespace) -> Iterator[Row]:
    runs = {
        "whyrec": partial(comparison.whyrec, options.tune),
        "ids-alone": partial(comparison.whyrec_with_ids_alone, options.tune),
        "rules": comparison.rules,
        "implicit": partial(comparison.implicit, options.peer_trials),
        "sasrec": partial(comparison.sasrec, options.sasrec_epochs),
    }
    for model in models:
        yield from runs[model]()


if __name__ == "__main__":
    main()
