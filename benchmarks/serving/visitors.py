"""A server's memory and pauses, under one-time visitors who arrive at a million an hour, if it keeps up.

Each posts one view, gets the real shelf, and never comes back. A process apart asks for `/healthz` a hundred times a
second, so its slowest reply is the longest that the server kept everyone waiting, its queue included.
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
from multiprocessing.sharedctypes import Synchronized

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT, Server
from benchmarks.serving.shelf import PLACEMENTS
from store.domain.settings import MEGABYTE, Settings

HEADER = "Visitors", "Minutes", "Memory, MiB", "Gained for each visitor, bytes", "Longest pause, ms"
PER_SECOND = 10**6 / 3600
_ROWS = 10
_CONNECTIONS = 16


def measure(settings: Settings, count: int) -> Iterator[list[object]]:
    """The gain and the pause are those since the row above."""
    had = [row[0] for row in stores.select(settings, "SELECT item_id FROM interactions")]
    step = count // _ROWS
    spawn = multiprocessing.get_context("spawn")
    longest = spawn.Value("d", 0)
    with servers.whyrec(settings) as server, ThreadPoolExecutor(_CONNECTIONS) as pool:
        server.call("PUT", f"{ROOT}/placements/shelf", {"request": PLACEMENTS["shelf"]})
        prober = spawn.Process(target=_keep_probing, args=(server.port, longest), daemon=True)
        prober.start()
        began = time.monotonic()
        visit = partial(_visit, replace(server, key=server.admin_key), had, began)
        before = _memory(server)
        yield [0, 0, before // MEGABYTE, "", ""]
        for end in range(step, count + 1, step):
            list(pool.map(visit, (range(end - step + first, end, _CONNECTIONS) for first in range(_CONNECTIONS))))
            if not prober.is_alive():
                raise SystemExit("The server stopped answering /healthz.")
            with longest.get_lock():
                pause, longest.value = longest.value, 0
            after = _memory(server)
            minutes = round((time.monotonic() - began) / 60)
            yield [f"{end:,}", minutes, after // MEGABYTE, f"{(after - before) // step:,}", round(1000 * pause)]
            before = after
        prober.terminate()


def _visit(server: Server, had: Sequence[str], began: float, visitors: range) -> None:
    draw = random.Random(visitors.start)
    with closing(server.connect()) as connection:
        for number in visitors:
            time.sleep(max(0, began + number / PER_SECOND - time.monotonic()))
            visitor = {"user_id": f"visitor-{number}"}
            view = visitor | {"item_id": draw.choice(had), "type": "view"}
            server.call("POST", f"{ROOT}/interactions", [view], connection)
            shelf = server.call("POST", f"{ROOT}/recommendations", visitor | {"placement": "shelf"}, connection)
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
