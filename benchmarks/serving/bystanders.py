"""What one caller's large request costs the others, who go on asking for lists meanwhile."""

import random
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT, Server
from store.domain.settings import MEGABYTE, Settings

HEADER = "One caller", "Takes, s", "Others' slowest list, ms", "Their slowest bought-together, ms", "Peak memory, MiB"
TENANTS_HEADER = "Datasets", "First round, s", "Slowest of the second, ms", "Open files", "Memory, MiB"
OPEN_FILES = 1_024
_AFTERWARDS_SECONDS = 3
_PAUSE_SECONDS = 0.005
_EVENTS_PER_POST = 70_000


class Shop(NamedTuple):
    """What the requests are drawn from."""

    user_ids: list[str]
    item_ids: list[str]
    titles: list[str]


def one_against_the_rest(original: Settings) -> Iterator[list[object]]:
    """Each case has a new server on a new copy. Its time runs until a list shows what was written."""
    item_ids, titles = zip(*stores.select(original, "SELECT item_id, title FROM items ORDER BY 1"), strict=True)
    shop = Shop(stores.user_ids(original), list(item_ids), list(filter(None, titles)))
    cases: dict[str, Callable[[Server], object]] = {"does nothing": lambda server: None}
    for count in len(item_ids), 4 * len(item_ids), 10 * len(item_ids):
        cases[f"posts {count:,} new titled items"] = lambda server, count=count: _post_items(server, shop, count)
    for count in 21_000, 210_000:
        cases[f"posts {count:,} events"] = lambda server, count=count: _post_events(server, shop, count)
    for count in 50, 500:
        cases[f"sends {count} requests with `offset=20000`"] = lambda server, count=count: _page(server, shop, count)
    for name, act in cases.items():
        with stores.scratch_copy(original) as copy, servers.whyrec(copy) as server:
            yield [name, *_beside_others(server, shop, act, with_baskets=True)]
    with stores.scratch_copy(original) as copy, servers.whyrec(copy) as server:
        cells = _beside_others(server, shop, lambda _: _ask(server, _together(shop.item_ids[0])), with_baskets=False)
        yield ["asks for the first bought-together", *cells]


def many_datasets(settings: Settings) -> list[object]:
    """Every dataset is asked twice, of a process that may open as many files as Linux allows by default."""
    names = [row[0] for row in stores.select(settings, "SELECT name FROM datasets ORDER BY name")]
    with servers.whyrec(settings, dataset=names[0]) as server:
        server.process.rlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, OPEN_FILES))

        def seconds_for(name: str) -> float:
            began = time.perf_counter()
            if server.call("GET", f"/v1/datasets/{name}/recommendations?user_id=0")["source"] != "model":
                raise SystemExit(f"{name} was not answered by its model.")
            return time.perf_counter() - began

        first, second = ([seconds_for(name) for name in names] for _ in range(2))
        cells = f"{sum(first):.0f}", f"{1000 * max(second):.0f}", server.process.num_fds()
        return [f"{len(names):,}", *cells, f"{_memory(server, 'VmRSS'):,.0f}"]


def _beside_others(server: Server, shop: Shop, act: Callable[[Server], object], *, with_baskets: bool) -> list[str]:
    lists = [{"user_id": name, "explain": True} for name in random.Random(0).sample(shop.user_ids[1:], 200)]
    others = [lists, list(map(_together, shop.item_ids[:200]))] if with_baskets else [lists]
    for requests in others:
        for request in requests:
            _ask(server, request)
    # This resets the kernel's record of the peak.
    Path(f"/proc/{server.process.pid}/clear_refs").write_text("5")
    before = _memory(server, "VmRSS")
    done = Event()
    with ThreadPoolExecutor(len(others)) as pool:
        waits = [pool.submit(_slowest, server, requests, done) for requests in others]
        try:
            began = time.perf_counter()
            act(server)
            seconds = time.perf_counter() - began
            time.sleep(_AFTERWARDS_SECONDS)
        finally:
            done.set()
    slowest = [f"{1000 * wait.result():.0f}" for wait in waits]
    return [f"{seconds:.2f}", *slowest, *[""] * (not with_baskets), f"+{_memory(server, 'VmHWM') - before:.0f}"]


def _slowest(server: Server, requests: list[dict[str, Any]], done: Event) -> float:
    slowest = 0.0
    with closing(server.connect()) as connection:
        for request in cycle(requests):
            began = time.perf_counter()
            server.call("POST", f"{ROOT}/recommendations", request, connection)
            slowest = max(slowest, time.perf_counter() - began)
            if done.wait(_PAUSE_SECONDS):
                break
    return slowest


def _post_items(server: Server, shop: Shop, count: int) -> None:
    draw = random.Random(0)
    items = [{"item_id": f"new-{number}", "title": f"{draw.choice(shop.titles)} {number}"} for number in range(count)]
    server.call("POST", f"{ROOT}/items", items)
    _until_listed(server, {"candidates": [items[-1]["item_id"]]})


def _post_events(server: Server, shop: Shop, count: int) -> None:
    draw = random.Random(0)
    events = [
        {"user_id": draw.choice(shop.user_ids), "item_id": draw.choice(shop.item_ids)} for _ in range(count - 200)
    ]
    events += [{"user_id": name, "item_id": "the-last"} for name in shop.user_ids[:200]]
    for first in range(0, count, _EVENTS_PER_POST):
        server.call("POST", f"{ROOT}/interactions", events[first : first + _EVENTS_PER_POST])
    _until_listed(server, {"strategy": "trending", "window": "1h", "k": 1}, "the-last")


def _page(server: Server, shop: Shop, count: int) -> None:
    with ThreadPoolExecutor(50) as pool:
        list(pool.map(lambda _: _ask(server, {"user_id": shop.user_ids[0], "offset": 20_000}), range(count)))


def _until_listed(server: Server, request: dict[str, Any], item_id: str | None = None) -> None:
    while not (items := _ask(server, request)["items"]) or item_id not in (None, items[0]["item_id"]):
        time.sleep(0.1)


def _together(item_id: str) -> dict[str, Any]:
    return {"strategy": "bought-together", "item_ids": [item_id], "explain": True}


def _ask(server: Server, request: dict[str, Any]) -> Any:
    return server.call("POST", f"{ROOT}/recommendations", request)


def _memory(server: Server, name: str) -> float:
    status = dict(line.split(":") for line in Path(f"/proc/{server.process.pid}/status").read_text().splitlines())
    return int(status[name].split()[0]) * 1024 / MEGABYTE
