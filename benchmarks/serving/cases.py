"""What could slow a request: its kind, the size of the interactions table, and a change of model."""

import random
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np

from benchmarks.serving import servers, stores
from benchmarks.serving.load import WIDE, Figures, asking, drive
from benchmarks.serving.servers import ROOT, Server
from store.domain.settings import Settings

KINDS_HEADER = "Request", "Requests/s", "p50, ms", "p99, ms", "Cost against plain"
ACTED_HEADER = "User", "p50, ms", "p99, ms"
GROWTH_HEADER = "Database", "Interactions", "Requests/s", "p50, ms", "p99, ms"
SWAP_HEADER = "Swaps", "Requests", "Failed", "Slowest, ms"
LONG_HISTORY = 5_000
ACTS = 1_000
SWAP_SECONDS = 15


def kinds(server: Server, settings: Settings, seconds: int, rounds: int) -> Iterator[list[object]]:
    """One connection, so that a latency is one request's own."""
    user_ids = stores.user_ids(settings)
    item_ids = _item_ids(settings)
    busy = [f"busy-{number}" for number in range(10)]
    for name in busy:
        events = [{"user_id": name, "item_id": item} for item in random.Random(name).sample(item_ids, LONG_HISTORY)]
        server.call("POST", f"{ROOT}/interactions", events)
    loads = {
        "plain": asking(user_ids),
        "`explain`": asking(user_ids, explain=True),
        "a filter that 1 item in 20 passes": asking(user_ids, filter={"shelf": {"lt": stores.SHELVES // 20}}),
        f"a filter that 1 item in {stores.SHELVES:,} passes": asking(user_ids, filter={"shelf": 7}),
        f"a user with {LONG_HISTORY:,} events": asking(busy),
    }
    drive(server, loads["plain"], 1)
    measured = [{name: drive(server, load, seconds, 1) for name, load in loads.items()} for _ in range(rounds)]
    figures = {name: Figures.median_of([each[name] for each in measured]) for name in loads}
    for name, found in figures.items():
        yield [name, *found.cells(), f"{figures['plain'].per_second / found.per_second:.1f}"]


def just_acted(server: Server, user_ids: Sequence[str]) -> Iterator[list[object]]:
    """Users ask, take their first item, and ask again. The client is Python's, whose time is included."""
    times = np.empty((ACTS, 2))
    with closing(server.connect()) as connection:
        for row, name in enumerate(random.Random(0).sample(user_ids, ACTS)):
            taken = None
            for turn in range(2):
                began = time.perf_counter()
                reply = server.call("POST", f"{ROOT}/recommendations", {"user_id": name, "filter": WIDE}, connection)
                times[row, turn] = time.perf_counter() - began
                listed = [item["item_id"] for item in reply["items"]]
                if taken in listed or len(listed) != 10 or reply["source"] != "model":
                    raise SystemExit(f"User {name} was given a stale or a short list.")
                if taken is None:
                    taken = listed[0]
                    server.call("POST", f"{ROOT}/interactions", [{"user_id": name, "item_id": taken}])
    for label, column in zip(("before acting", "just after acting"), 1000 * times.T, strict=True):
        yield [label, *(f"{value:.2f}" for value in np.percentile(column, [50, 99]))]


def growth(sizes: Mapping[str, Sequence[Settings]], seconds: int, rounds: int) -> Iterator[list[object]]:
    """The same users ask of the same model, whatever else the table holds."""
    for name, databases in sizes.items():
        requests = asking(stores.user_ids(databases[0]))
        with ExitStack() as stack:
            running = [stack.enter_context(servers.whyrec(settings)) for settings in databases]
            for server in running:
                drive(server, requests, 1)
            measured = [[drive(server, requests, seconds, 1) for server in running] for _ in range(rounds)]
        for settings, figures in zip(databases, zip(*measured, strict=True), strict=True):
            rows = stores.select(settings, "SELECT count(*) FROM interactions")[0][0]
            yield [name, f"{rows:,}", *Figures.median_of(figures).cells()]


def swaps(server: Server, settings: Settings) -> list[object]:
    """The host's cache is emptied each time, so a swap costs what that of a newly trained model does."""
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(drive, server, asking(stores.user_ids(settings)), SWAP_SECONDS, strict=False)
        done = 0
        ends = time.monotonic() + SWAP_SECONDS
        while time.monotonic() < ends - 5:
            time.sleep(1.5)
            shutil.rmtree(settings.data_dir / "cache")
            version = 2 - done % 2
            done = done + 1
            server.call("POST", f"{ROOT}/models/{version}/activate")
            if server.call("GET", f"{ROOT}/recommendations")["model_version"] != version:
                raise SystemExit("The request after a swap was answered by the old model.")
    return [done, f"{load.result().requests:,}", load.result().failed, f"{load.result().slowest:,.0f}"]


def _item_ids(settings: Settings) -> list[str]:
    return [row[0] for row in stores.select(settings, "SELECT item_id FROM items ORDER BY 1")]
