"""The graded judgements of a folder, against searches of its whole catalogue. An item that was not judged gains 0."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import log2
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.folders import find
from benchmarks.next_item.product import connect
from benchmarks.papers.report import with_error
from benchmarks.search.mistakes import mistyped
from benchmarks.search.peer import Bm25
from benchmarks.serving import servers
from whyrec.client import Client

HEADER = "Engine", "As typed", "With one mistake", "Kept"
K = 10
MISTAKES_PER_QUERY = 5
EMBEDDING_SECONDS = 3_600

Gains = Mapping[str, float]


def read_items(folder: Path) -> pd.DataFrame:
    if (path := find(folder, "items")) is None:
        raise SystemExit(f"{folder} must hold items.csv and judgements.csv.")
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def read_gains(folder: Path) -> dict[str, Gains]:
    """Return the gains of the judged items, for each query that has a relevant one."""
    judgements = pd.read_csv(find(folder, "judgements"), dtype={"query": str, "item_id": str})
    return {
        query: dict(zip(own["item_id"], 2.0 ** own["relevance"] - 1, strict=True))
        for query, own in judgements.groupby("query")
        if own["relevance"].max() > 0
    }


def ndcg(ranked: Sequence[str], gains: Gains) -> float:
    found = sum(gains.get(item_id, 0) / log2(place + 2) for place, item_id in enumerate(ranked[:K]))
    return found / sum(gain / log2(place + 2) for place, gain in enumerate(sorted(gains.values(), reverse=True)[:K]))


def measure(folder: Path, model: str | None) -> Iterator[list[str]]:
    items = read_items(folder)
    judged = read_gains(folder)

    def row(name: str, search: Callable[[str], Sequence[str]]) -> list[str]:
        draw = Random(0)
        typed = [ndcg(search(query), gains) for query, gains in judged.items()]
        mistaken = [
            np.mean([ndcg(search(mistyped(query, draw)), gains) for _ in range(MISTAKES_PER_QUERY)])
            for query, gains in judged.items()
        ]
        return [name, with_error(typed, 3), with_error(mistaken, 3), f"{np.mean(mistaken) / np.mean(typed):.1%}"]

    def by_bm25(texts: pd.Series) -> Callable[[str], Sequence[str]]:
        peer = Bm25(texts.tolist())
        return lambda query: items["item_id"][peer.search(query)].tolist()

    yield row("bm25s, titles", by_bm25(items["title"]))
    yield row("bm25s, titles and descriptions", by_bm25(items["title"] + " " + items["description"]))
    with TemporaryDirectory() as scratch, servers.embedded(Path(scratch)) as server, connect(server) as client:
        client.import_file(find(folder, "items"), "items")

        def search(query: str) -> list[str]:
            return [item.item_id for item in client.recommend(k=K, strategy="search", query=query).items]

        yield row("whyrec", search)
        if model:
            embed(client, model)
            yield row(f"whyrec with {model}", search)


def embed(client: Client, model: str) -> None:
    """Set the model, and wait until a search no longer warns that it is not in full use."""
    client.change_settings(text_model=model)
    deadline = time.monotonic() + EMBEDDING_SECONDS
    while warnings := client.recommend(query="anything").warnings:
        if time.monotonic() > deadline:
            raise SystemExit(f"After {EMBEDDING_SECONDS} s: {warnings}")
        time.sleep(1)
