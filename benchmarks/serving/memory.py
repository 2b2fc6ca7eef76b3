"""What processes hold, as Linux counts it. A page that n processes share adds 1/n to the share (PSS) of each."""

import random
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial

from benchmarks.serving import servers, stores
from benchmarks.serving.load import asking, drive
from benchmarks.serving.servers import ROOT, Server
from benchmarks.serving.shelf import PLACEMENTS
from store.domain.settings import MEGABYTE, Settings

SHARING_HEADER = "Processes", "Model as each sees it, summed, MiB", "Model in memory, MiB", "All memory, MiB"
CAP_HEADER = "`WHYREC_MODEL_MEMORY_MB`", "Datasets", "Most mapped, MiB", "Most memory, MiB"
VISITORS_HEADER = "Visitors so far", "Memory, MiB", "Gained for each visitor since the row above, bytes"
_ROWS = 10
_CONNECTIONS = 8


def sharing(settings: Settings) -> Iterator[list[object]]:
    requests = asking(stores.user_ids(settings))
    for processes in 1, 2, 4:
        with servers.whyrec(settings, processes) as server:
            drive(server, requests, 2, 64)
            yield [processes, *(f"{size:.0f}" for size in _sizes(server, settings))]


def under_cap(settings: Settings) -> Iterator[list[object]]:
    """Every dataset is asked in turn, three times over: the worst order for a cache that drops the least recent."""
    names = [row[0] for row in stores.select(settings, "SELECT name FROM datasets ORDER BY name")]
    for cap in 128, 4096:
        with servers.whyrec(settings, dataset=names[0], model_memory_mb=cap) as server:
            sizes = []
            for name in 3 * names:
                if server.call("GET", f"/v1/datasets/{name}/recommendations?user_id=0")["source"] != "model":
                    raise SystemExit(f"{name} was not answered by its model.")
                sizes.append(_sizes(server, settings))
        _, mapped, whole = map(max, zip(*sizes, strict=True))
        yield [f"{cap:,}", len(names), f"{mapped:.0f}", f"{whole:.0f}"]


def under_visitors(settings: Settings, count: int) -> Iterator[list[object]]:
    """Each visitor gets the real shelf, posts one view that counts for others, and never comes back."""
    had = [row[0] for row in stores.select(settings, "SELECT item_id FROM interactions")]
    step = count // _ROWS
    with servers.whyrec(settings) as server, ThreadPoolExecutor(_CONNECTIONS) as pool:
        server.call("PUT", f"{ROOT}/placements/shelf", {"request": PLACEMENTS["shelf"]})
        visit = partial(_visit, replace(server, key=server.admin_key), had)
        before = _sizes(server, settings)[2]
        yield [0, f"{before:.0f}", ""]
        for end in range(step, count + 1, step):
            list(pool.map(visit, (range(end - step + first, end, _CONNECTIONS) for first in range(_CONNECTIONS))))
            after = _sizes(server, settings)[2]
            yield [f"{end:,}", f"{after:.0f}", f"{(after - before) * MEGABYTE / step:,.0f}"]
            before = after


def _visit(server: Server, had: Sequence[str], visitors: range) -> None:
    draw = random.Random(visitors.start)
    with closing(server.connect()) as connection:
        for number in visitors:
            visitor = {"user_id": f"visitor-{number}"}
            shelf = server.call("POST", f"{ROOT}/recommendations", visitor | {"placement": "shelf"}, connection)
            if "recommendation_id" not in shelf:
                raise SystemExit(f"The shelf was not logged: {shelf}")
            view = visitor | {"item_id": draw.choice(had), "type": "view"}
            server.call("POST", f"{ROOT}/interactions", [view], connection)


def _sizes(server: Server, settings: Settings) -> tuple[float, float, float]:
    maps = [part for process in server.family() for part in process.memory_maps()]
    model = [part for part in maps if part.path.startswith(str(settings.data_dir.resolve() / "cache"))]
    totals = sum(part.rss for part in model), sum(part.pss for part in model), sum(part.pss for part in maps)
    return totals[0] / MEGABYTE, totals[1] / MEGABYTE, totals[2] / MEGABYTE
