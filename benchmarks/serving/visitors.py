"""A server's memory and pauses, under one-time visitors who arrive at a million an hour, if it keeps up.

Each posts one view, gets the real shelf, and never comes back. Then come the views of three million more, in batches
and as fast as they can, which takes the server past the most events that it holds. After each half million of those, it
is left to finish any new scan before its memory is read.

A process apart asks for `/healthz` a hundred times a second, so its slowest reply is the longest that the server kept
everyone waiting, its queue included.
"""

import multiprocessing
import random
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from http.client import HTTPConnection
from itertools import pairwise, starmap
from multiprocessing.sharedctypes import Synchronized

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT, Server
from benchmarks.serving.shelf import PLACEMENTS
from service.garbage import COLLECTIONS_PER_RELEASE, PERIOD_SECONDS
from store.domain.settings import MEGABYTE, Settings

HEADER = "Visitors", "Minutes", "Memory, MiB", "Gained for each visitor, bytes", "Longest pause, ms"
PER_SECOND = 10**6 / 3600
_ROWS = 10
_CONNECTIONS = 16
_BATCH = 1_000
_IN_BATCHES = range(0, 3_000_001, 500_000)


def measure(settings: Settings, count: int) -> Iterator[list[object]]:
    """The gain and the pause are those since the row above."""
    had = [row[0] for row in stores.select(settings, "SELECT item_id FROM interactions")]
    ends = [*range(0, count, count // _ROWS), *(count + more for more in _IN_BATCHES)]
    spawn = multiprocessing.get_context("spawn")
    longest = spawn.Value("d", 0)
    with servers.whyrec(settings) as server, ThreadPoolExecutor(_CONNECTIONS) as pool:
        server.call("PUT", f"{ROOT}/placements/shelf", {"request": PLACEMENTS["shelf"]})
        prober = spawn.Process(target=_keep_probing, args=(server.port, longest), daemon=True)
        prober.start()
        began = time.monotonic()
        writer = replace(server, key=server.admin_key)
        visit = partial(_visit, writer, had, began)
        before = _memory(server)
        yield [0, 0, before // MEGABYTE, "", ""]
        for visitors in starmap(range, pairwise(ends)):
            if visitors.stop <= count:
                list(pool.map(visit, (visitors[first::_CONNECTIONS] for first in range(_CONNECTIONS))))
            else:
                _post_views(writer, had, visitors)
                _let_settle(server)
            if not prober.is_alive():
                raise SystemExit("The server stopped answering /healthz.")
            with longest.get_lock():
                pause, longest.value = longest.value, 0
            after = _memory(server)
            minutes = round((time.monotonic() - began) / 60)
            gain = (after - before) // len(visitors)
            yield [f"{visitors.stop:,}", minutes, after // MEGABYTE, f"{gain:,}", round(1000 * pause)]
            before = after
        prober.terminate()


def _visit(server: Server, had: Sequence[str], began: float, visitors: range) -> None:
    draw = random.Random(visitors.start)
    with closing(server.connect()) as connection:
        for number in visitors:
            time.sleep(max(0, began + number / PER_SECOND - time.monotonic()))
            view = _view(number, draw.choice(had))
            server.call("POST", f"{ROOT}/interactions", [view], connection)
            _ask_for_shelf(server, view["user_id"], connection)


def _post_views(server: Server, had: Sequence[str], visitors: range) -> None:
    draw = random.Random(visitors.start)
    with closing(server.connect()) as connection:
        for first in range(0, len(visitors), _BATCH):
            views = [_view(number, draw.choice(had)) for number in visitors[first : first + _BATCH]]
            server.call("POST", f"{ROOT}/interactions", views, connection)
            _ask_for_shelf(server, views[-1]["user_id"], connection)


def _let_settle(server: Server) -> None:
    """Wait until the server has been all but idle for long enough to give back its freed memory."""
    while server.cores_used(1 + COLLECTIONS_PER_RELEASE * PERIOD_SECONDS) > 0.2:
        pass


def _view(number: int, item_id: str) -> dict[str, str]:
    return {"user_id": f"visitor-{number}", "item_id": item_id, "type": "view"}


def _ask_for_shelf(server: Server, user_id: str, connection: HTTPConnection) -> None:
    shelf = server.call("POST", f"{ROOT}/recommendations", {"user_id": user_id, "placement": "shelf"}, connection)
    if "recommendation_id" not in shelf:
        raise SystemExit(f"The shelf was not logged: {shelf}")


def _keep_probing(port: int, longest: "Synchronized[float]") -> None:
    connection = HTTPConnection("127.0.0.1", port)
    while True:
        began = time.perf_counter()
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        with longest.get_lock():
            longest.value = max(longest.value, time.perf_counter() - began)
        time.sleep(0.01)


def _memory(server: Server) -> int:
    return sum(process.memory_info().rss for process in server.family())
