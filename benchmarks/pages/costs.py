"""What a page of four logged placements costs, beside the same four asked for one by one."""

import random
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT

HEADER = "Shelves", "Apart, ms", "One page, ms", "Page against apart"
ITEMS = 100_000
USERS = 300
PAGES = {
    "for you, because, trending, new": [{}, {"strategy": "because"}, {"strategy": "trending"}, {"strategy": "new"}],
    "for you, plain and with a filter, a promotion and groups": [
        {},
        {"filter": {"shelf": {"lt": 300}}},
        {"promotions": [{"filter": {"shelf": {"gte": 800}}, "share": 0.2}]},
        {"group_by": "brand", "k": 3},
    ],
}


def measure(work: Path) -> Iterator[list[str]]:
    """Each user asks both ways on one connection, in a random order, so that neither gains from what the other left."""
    draw = random.Random(0)
    original = stores.generated_items(work, ITEMS)
    user_ids = draw.sample(stores.user_ids(original), USERS)
    with (
        stores.scratch_copy(original) as settings,
        servers.whyrec(settings) as server,
        closing(server.connect()) as over,
    ):

        def seconds(requests: list[tuple[str, dict]], user_id: str) -> float:
            began = time.perf_counter()
            for route, body in requests:
                reply = server.call("POST", f"{ROOT}/{route}", body | {"user_id": user_id}, over)
                if not all(shelf["items"] for shelf in reply.get("shelves", [reply])):
                    raise SystemExit(f"A shelf is empty: {reply}")
            return time.perf_counter() - began

        for name, requests in PAGES.items():
            shelves = [{"placement": f"shelf-{number}"} for number in range(len(requests))]
            for shelf, request in zip(shelves, requests, strict=True):
                server.call("PUT", f"{ROOT}/placements/{shelf['placement']}", {"request": request})
            ways = {
                "apart": [("recommendations", shelf) for shelf in shelves],
                "page": [("pages", {"shelves": shelves})],
            }
            seconds(ways["page"], user_ids[0])
            timings = [
                {way: seconds(ways[way], user_id) for way in draw.sample(sorted(ways), 2)} for user_id in user_ids
            ]
            apart, page = (1000 * np.mean([each[way] for each in timings]) for way in ways)
            yield [name, f"{apart:.2f}", f"{page:.2f}", f"{page / apart:.2f}"]
