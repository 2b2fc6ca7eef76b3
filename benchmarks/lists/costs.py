"""What rules and strategies cost at a million generated items, beside a plain request to the same server.

The filter passes nine items in ten, one boost lifts a fifth of the items, and the cap allows two of a brand.
"""

import random
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT

HEADER = "Request", "First, ms", "Median, ms", "Mean against plain"
REQUESTS = 200
AUDIENCES = 3
_IN_STOCK = {"shelf": {"gte": stores.SHELVES // 10}}
_SALE = {"filter": {"shelf": {"gte": 800}}, "factor": 1.5}
KINDS = {
    "plain": {},
    "a filter, two boosts and a cap": {
        "filter": _IN_STOCK,
        "boosts": [_SALE, {"filter": {"brand": ["3", "4"]}, "factor": 0.5}],
        "caps": {"brand": 2},
    },
    "the same, where a boost fills the top with the capped brand": {
        "filter": _IN_STOCK,
        "boosts": [_SALE, {"filter": {"brand": "3"}, "factor": 1000}],
        "caps": {"brand": 2},
    },
    "`explore`": {"explore": 0.2},
    "`offset` 1,000": {"offset": 1000},
    **{f"`{name}`": {"strategy": name} for name in ("similar", "bought-together", "trending", "new", "buy-again")},
}


def measure(work: Path) -> Iterator[list[str]]:
    """The kinds take turns on one connection, so that whatever else slows the machine slows them alike."""
    settings = stores.million_items(work)
    draw = random.Random(0)
    everyone = stores.user_ids(settings)
    user_ids = draw.sample(everyone, REQUESTS + 1)
    had = [row[0] for row in stores.select(settings, "SELECT item_id FROM interactions LIMIT 10000")]
    seconds: dict[str, list[float]] = {name: [] for name in KINDS}
    with servers.whyrec(settings) as server, closing(server.connect()) as connection:
        for user_id in user_ids:
            for name, fields in draw.sample(sorted(KINDS.items()), len(KINDS)):
                page = (
                    {"item_ids": [draw.choice(had)]} if fields.get("strategy") in ("similar", "bought-together") else {}
                )
                began = time.perf_counter()
                reply = server.call("POST", f"{ROOT}/recommendations", {"user_id": user_id} | fields | page, connection)
                seconds[name].append(time.perf_counter() - began)
                if "warnings" in reply or not reply["items"]:
                    raise SystemExit(f"{name} was not served as asked: {reply}")
        for item_id in draw.sample(had, AUDIENCES + 1):
            began = time.perf_counter()
            server.call("GET", f"{ROOT}/audiences?item_id={item_id}&k=1000")
            seconds.setdefault(f"an audience among {len(everyone):,} users", []).append(time.perf_counter() - began)
    plain = np.mean(seconds["plain"][1:])
    for name, (first, *rest) in seconds.items():
        yield [name, f"{1000 * first:,.0f}", f"{1000 * np.median(rest):.1f}", f"{np.mean(rest) / plain:.2f}"]
