"""What a search costs among 100,000 items, beside a plain list from the same server, and beside bm25s.

An item's title is half of one real title, half of another, and a model number. It has the first one's description, and
a brand. A query is one to three neighbouring words of a title, so common words are searched for as often as they occur.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from random import Random
from string import ascii_uppercase

import numpy as np
import pandas as pd

from benchmarks.search.mistakes import mistyped
from benchmarks.search.peer import Bm25
from benchmarks.search.relevance import read_items
from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT, Server

HEADER = "Request", "Median, ms", "Mean, ms", "99th percentile, ms", "Mean against plain"
ITEMS = 100_000
REQUESTS = 1_000
CHANGES = 20
_ANONYMOUS = ", with no user"


def catalogue(real: pd.DataFrame) -> pd.DataFrame:
    draw = Random(0)
    titles = [title.split() for title in real["title"]]
    descriptions = real["description"].tolist()
    rows = []
    for item in range(ITEMS):
        first, second = draw.randrange(len(titles)), draw.choice(titles)
        model = f"{''.join(draw.choices(ascii_uppercase, k=2))}{draw.randrange(100, 10_000)}"
        title = " ".join([*titles[first][: (len(titles[first]) + 1) // 2], *second[len(second) // 2 :], model])
        rows.append((str(item), title, descriptions[first]))
    return pd.DataFrame(rows, columns=["item_id", "title", "description"])


def drawn_query(titles: list[str], draw: Random) -> str:
    words = [word for word in draw.choice(titles).lower().split() if any(map(str.isalnum, word))]
    length = min(draw.randint(1, 3), len(words))
    start = draw.randrange(len(words) - length + 1)
    return " ".join(words[start : start + length])


def measure(work: Path, folder: Path) -> Iterator[list[str]]:
    """The kinds take turns on one connection, each with a user and a query of its own."""
    items = catalogue(read_items(folder))
    titles = items["title"].tolist()
    settings = stores.described_items(work, items)
    draw = Random(0)
    kinds = {
        "A plain list": lambda query: {},
        "A search": lambda query: {"query": query},
        "A search with a mistake": lambda query: {"query": mistyped(query, draw)},
        "A search, less its last two letters": lambda query: {"query": query[: max(len(query) - 2, 2)]},
        "A search with a facet": lambda query: {"query": query, "facets": ["brand"]},
        f"A plain list{_ANONYMOUS}": lambda query: {"user_id": None},
        f"A search{_ANONYMOUS}": lambda query: {"user_id": None, "query": query},
    }
    user_ids = stores.user_ids(settings)
    seconds = defaultdict[str, list[float]](list)
    with stores.scratch_copy(settings) as copy, servers.whyrec(copy) as server, closing(server.connect()) as connection:

        def timed(fields: dict[str, object]) -> float:
            body = {"user_id": draw.choice(user_ids)} | fields
            began = time.perf_counter()
            server.call("POST", f"{ROOT}/recommendations", body, connection)
            return time.perf_counter() - began

        first_search = timed(kinds["A search with a facet"]("first"))
        for _ in range(REQUESTS):
            for name in draw.sample(sorted(kinds), len(kinds)):
                seconds[name].append(timed(kinds[name](drawn_query(titles, draw))))
        changes = [_seconds_to_find(server, number) for number in range(CHANGES)]
    began = time.perf_counter()
    peer = Bm25((items["title"] + " " + items["description"]).tolist())
    peers_index = time.perf_counter() - began
    for _ in range(REQUESTS):
        query = drawn_query(titles, draw)
        began = time.perf_counter()
        peer.search(query)
        seconds["bm25s, in the benchmark's own process"].append(time.perf_counter() - began)
    for name in {**kinds, **seconds}:
        plain = np.mean(seconds[f"A plain list{_ANONYMOUS * name.endswith(_ANONYMOUS)}"])
        yield [name, *_milliseconds(seconds[name]), f"{np.mean(seconds[name]) / plain:.2f}"]
    yield ["Writing an item, and finding it", *_milliseconds(changes), ""]
    yield ["The first search, which makes the index", f"{1000 * first_search:,.0f}", "", "", ""]
    yield ["bm25s making its index", f"{1000 * peers_index:,.0f}", "", "", ""]


def _seconds_to_find(server: Server, number: int) -> float:
    item_id = f"new-{number}"
    began = time.perf_counter()
    server.call("POST", f"{ROOT}/items", [{"item_id": item_id, "title": f"Quokka lantern {number}"}])
    reply = server.call("POST", f"{ROOT}/recommendations", {"query": f"quokka {number}", "k": 1})
    if [item["item_id"] for item in reply["items"]] != [item_id]:
        raise SystemExit(f"{item_id} was not found: {reply}")
    return time.perf_counter() - began


def _milliseconds(seconds: list[float]) -> list[str]:
    return [f"{1000 * value:.2f}" for value in (np.median(seconds), np.mean(seconds), np.percentile(seconds, 99))]
