"""What could slow a request: its kind, the size of the interactions table, and a change of model."""

import random
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np

from benchmarks.serving import servers, stores
from benchmarks.serving.load import WIDE, Figures, ask_once_for_each, asking, drive
from benchmarks.serving.servers import ROOT, Server
from store.domain.settings import Settings

KINDS_HEADER = "Request", "Requests/s", "p50, ms", "p99, ms", "Cost against plain"
ACTED_HEADER = "Just after acting", "p50, ms", "p99, ms"
GROWTH_HEADER = "Database", "Interactions", "Requests/s", "p50, ms", "p99, ms"
SWAP_HEADER = "Processes", "Swaps", "Requests", "Failed", "p99, ms", "Slowest, ms"
LONG_HISTORY = 5_000
ACTS = 1_000
SWAP_SECONDS = 20
BETWEEN_SWAPS = 3
"""Seconds, by the end of which a process has let go of the version before, and so has to load it anew."""


def add_long_histories(server: Server, settings: Settings) -> list[str]:
    item_ids = _item_ids(settings)
    busy = [f"busy-{number}" for number in range(10)]
    for name in busy:
        events = [{"user_id": name, "item_id": item} for item in random.Random(name).sample(item_ids, LONG_HISTORY)]
        server.call("POST", f"{ROOT}/interactions", events)
    return busy


def kinds(server: Server, settings: Settings, seconds: int, rounds: int) -> Iterator[list[object]]:
    """One connection, so that a latency is one request's own."""
    user_ids = stores.user_ids(settings)
    busy = add_long_histories(server, settings)
    loads = {
        "plain": asking(user_ids),
        "`explain`": asking(user_ids, explain=True),
        "a filter that 1 item in 20 passes": asking(user_ids, filter={"shelf": {"lt": stores.SHELVES // 20}}),
        f"a filter that 1 item in {stores.SHELVES:,} passes": asking(user_ids, filter={"shelf": 7}),
        f"a user with {LONG_HISTORY:,} events": asking(busy),
    }
    ask_once_for_each(server, [*user_ids, *busy])
    measured = [{name: drive(server, load, seconds, 1) for name, load in loads.items()} for _ in range(rounds)]
    figures = {name: Figures.median_of([each[name] for each in measured]) for name in loads}
    for name, found in figures.items():
        yield [name, *found.cells(), f"{figures['plain'].per_second / found.per_second:.1f}"]


def just_acted(server: Server, settings: Settings) -> Iterator[list[object]]:
    """Users ask, take their first item, and ask again. The client is Python's, whose time is included."""
    draw = random.Random(0)
    busy = add_long_histories(server, settings)
    typical = draw.sample(sorted(set(stores.user_ids(settings)) - set(busy)), ACTS)
    for label, user_ids in ("a typical user", typical), (f"a user with {LONG_HISTORY:,} events", ACTS // 50 * busy):
        times = np.array(list(_before_and_after_acting(server, user_ids)))
        yield [label, *(f"{value:.2f}" for value in np.percentile(1000 * times[:, 1], [50, 99]))]


def _before_and_after_acting(server: Server, user_ids: Sequence[str]) -> Iterator[list[float]]:
    with closing(server.connect()) as connection:
        for name in user_ids:
            taken = None
            seconds = []
            for _ in range(2):
                began = time.perf_counter()
                reply = server.call("POST", f"{ROOT}/recommendations", {"user_id": name, "filter": WIDE}, connection)
                seconds.append(time.perf_counter() - began)
                listed = [item["item_id"] for item in reply["items"]]
                if taken in listed or len(listed) != 10 or reply["source"] != "model":
                    raise SystemExit(f"User {name} was given a stale or a short list.")
                if taken is None:
                    taken = listed[0]
                    server.call("POST", f"{ROOT}/interactions", [{"user_id": name, "item_id": taken}])
            yield seconds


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


def swaps(server: Server, settings: Settings, *, swapping: bool = True) -> list[object]:
    """The host's cache is emptied each time, so a swap costs what that of a newly trained model does."""
    with ThreadPoolExecutor(1) as pool:
        drive(server, asking(stores.user_ids(settings)), 1)
        load = pool.submit(drive, server, asking(stores.user_ids(settings)), SWAP_SECONDS, strict=False)
        done = 0
        ends = time.monotonic() + SWAP_SECONDS
        while swapping and time.monotonic() < ends - 5:
            time.sleep(BETWEEN_SWAPS)
            shutil.rmtree(settings.data_dir / "cache")
            version = 2 - done % 2
            done = done + 1
            server.call("POST", f"{ROOT}/models/{version}/activate")
            if server.call("GET", f"{ROOT}/recommendations")["model_version"] != version:
                raise SystemExit("The request after a swap was answered by the old model.")
    figures = load.result()
    return [done, f"{figures.requests:,}", figures.failed, f"{figures.p99:,.0f}", f"{figures.slowest:,.0f}"]


def with_and_without_swaps(original: Settings, processes: Sequence[int]) -> Iterator[list[object]]:
    for count in processes:
        with stores.scratch_copy(original) as copy, servers.whyrec(copy, count) as server:
            for swapping in (False, True):
                yield [count, *swaps(server, copy, swapping=swapping)]


def _item_ids(settings: Settings) -> list[str]:
    return [row[0] for row in stores.select(settings, "SELECT item_id FROM items ORDER BY 1")]
