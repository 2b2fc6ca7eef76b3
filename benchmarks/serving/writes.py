"""Writes of one event each: their rate beside the database's own, and what they do to reads.

wrk also counts the requests that a pause kept it from sending, so one pause sets the 99th percentile of a short run.
"""

import json
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

from sqlalchemy import text

from benchmarks.serving import servers, stores
from benchmarks.serving.load import Figures, asking, drive
from benchmarks.serving.servers import ROOT
from store.domain.settings import Settings
from store.sql.schema import open_database

WRITES_HEADER = "Database", "Bare commits/s", "Writes/s", "p50, ms", "p99, ms", "Against bare commits"
MIXED_HEADER = "Load", "Requests/s", "p50, ms", "p99, ms"
WRITERS = 64
MIXED_CONNECTIONS = 4
MIXED_SECONDS = 10
_EVENTS = 200_000


def single_events(name: str, settings: Settings, seconds: int, rounds: int) -> list[object]:
    """Many clients each post one new event after another. The peer is one connection that commits a row at a time."""
    with servers.whyrec(settings) as server:
        writer = replace(server, key=server.admin_key)
        drive(writer, _posts(settings, -1), 1, WRITERS)
        figures = Figures.median_of([drive(writer, _posts(settings, seed), seconds, WRITERS) for seed in range(rounds)])
    bare = _bare_commits(settings, seconds)
    return [name, f"{bare:,.0f}", *figures.cells(), f"{figures.per_second / bare:.1f}"]


def mixed(settings: Settings) -> Iterator[list[object]]:
    """One process. Some connections read and as many write, each as fast as it is answered."""
    reads = asking(stores.user_ids(settings))
    posts = _posts(settings, 0)
    with servers.whyrec(settings) as server, ThreadPoolExecutor(1) as pool:
        drive(server, reads, 2)
        yield ["reads alone", *drive(server, reads, MIXED_SECONDS, MIXED_CONNECTIONS).cells()]
        writing = pool.submit(drive, replace(server, key=server.admin_key), posts, MIXED_SECONDS, MIXED_CONNECTIONS)
        yield ["reads beside writes", *drive(server, reads, MIXED_SECONDS, MIXED_CONNECTIONS).cells()]
        yield ["those writes", *writing.result().cells()]


def _posts(settings: Settings, seed: int) -> list[str]:
    draw = random.Random(seed)
    user_ids = draw.choices(stores.user_ids(settings), k=_EVENTS)
    item_ids = draw.choices([row[0] for row in stores.select(settings, "SELECT item_id FROM items")], k=_EVENTS)
    events = (
        {"user_id": user, "item_id": item, "type": "click"} for user, item in zip(user_ids, item_ids, strict=True)
    )
    return [f"POST {ROOT}/interactions {json.dumps([event])}" for event in events]


def _bare_commits(settings: Settings, seconds: int) -> float:
    commits = 0
    with closing(open_database(settings)) as db:
        with db.write() as connection:
            connection.execute(text("CREATE TABLE bare (number INTEGER PRIMARY KEY)"))
        began = time.perf_counter()
        while time.perf_counter() - began < seconds:
            with db.write() as connection:
                connection.execute(text("INSERT INTO bare VALUES (:number)"), {"number": commits})
            commits += 1
        return commits / (time.perf_counter() - began)
