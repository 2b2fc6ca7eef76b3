"""The requests that a shop sends, beside implicit's bare top ten on the same factors.

The real shelf is a placement: it is logged and explained, and has a filter, a boost, a cap, fields and fatigue.
"""

import json
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

from benchmarks.serving import servers, stores
from benchmarks.serving.against_implicit import implicit_loads
from benchmarks.serving.load import WIDE, Load, drive
from benchmarks.serving.servers import ROOT, Server
from store.domain.settings import Settings

HEADER = "Request", "Requests/s", "Server's CPU, ms", "p99, ms", "Against implicit"
READS_PER_WRITE = 5
CART = 5
RULES = {
    "filter": WIDE,
    "boosts": [{"filter": {"shelf": {"gte": 800}}, "factor": 1.5}],
    "caps": {"brand": 3},
    "fields": ["brand", "shelf"],
}
PLACEMENTS = {
    "unexplained": RULES,
    "shelf": RULES | {"explain": True},
    "similar": RULES | {"explain": True, "strategy": "similar"},
    "together": RULES | {"explain": True, "strategy": "bought-together"},
}
_REQUESTS = 60_000


class _Round(NamedTuple):
    per_second: float
    cpu_ms: float
    p99: float


def compare(name: str, settings: Settings, original: Settings, seconds: int, rounds: int) -> Iterator[list[object]]:
    """The loads take turns, and figures are medians of the rounds. `settings` is a copy, since events are posted."""
    user_ids = stores.user_ids(original)
    with ExitStack() as stack:
        peers = implicit_loads(stack, original, user_ids, 1)
        server = stack.enter_context(servers.whyrec(settings))
        for placement, request in PLACEMENTS.items():
            server.call("PUT", f"{ROOT}/placements/{placement}", {"request": request})
        _check_and_warm(server, user_ids)
        had = [row[0] for row in stores.select(original, "SELECT item_id FROM interactions")]
        measured = [
            {label: _round(load, seconds) for label, load in (peers | _loads(server, user_ids, had, seed)).items()}
            for seed in range(rounds)
        ]
    figures = {
        label: _Round(*map(median, zip(*(each[label] for each in measured), strict=True))) for label in measured[0]
    }
    best = max((figures.pop(label) for label in peers), key=lambda found: found.per_second)
    for label, found in ({"implicit": best} | {f"{label}, {name}": each for label, each in figures.items()}).items():
        ratio = found.per_second / best.per_second
        yield [label, f"{found.per_second:,.0f}", f"{found.cpu_ms:.2f}", f"{found.p99:.1f}", f"{ratio:.2f}"]


def _loads(server: Server, user_ids: Sequence[str], had: Sequence[str], seed: int) -> dict[str, Load]:
    """Items are drawn as often as people had them."""
    draw = random.Random(seed)

    def reads(placement: str | None = None, items: int = 0) -> list[str]:
        bodies = (
            {"user_id": name, "placement": placement, "item_ids": draw.sample(had, items) or None}
            for name in draw.choices(user_ids, k=_REQUESTS)
        )
        return [_post("recommendations", body) for body in bodies]

    def writes(count: int) -> list[str]:
        events = ({"user_id": draw.choice(user_ids), "item_id": draw.choice(had), "type": "view"} for _ in range(count))
        return [_post("interactions", [event]) for event in events]

    writer = replace(server, key=server.admin_key)
    return {
        "Plain": (server, reads()),
        "Logged, with rules": (server, reads("unexplained")),
        "The real shelf": (server, reads("shelf")),
        "Similar": (server, reads("similar", 1)),
        "Bought together": (server, reads("together", 1)),
        f"A cart of {CART}": (server, reads("together", CART)),
        f"Real shelves, with a write for every {READS_PER_WRITE}": (
            writer,
            reads("shelf") + writes(_REQUESTS // READS_PER_WRITE),
        ),
        "One event written": (writer, writes(_REQUESTS)),
    }


def _post(route: str, body: Mapping[str, Any] | list[Any]) -> str:
    return f"POST {ROOT}/{route} {json.dumps(body)}"


def _round(load: Load, seconds: int) -> _Round:
    server, _ = load
    before = server.cpu_seconds()
    figures = drive(*load, seconds)
    return _Round(figures.per_second, 1000 * (server.cpu_seconds() - before) / figures.requests, figures.p99)


def _check_and_warm(server: Server, user_ids: Sequence[str]) -> None:
    with closing(server.connect()) as connection:
        for name in user_ids:
            reply = server.call("POST", f"{ROOT}/recommendations", {"user_id": name, "placement": "shelf"}, connection)
            if "warnings" in reply or len(reply["items"]) != 10 or reply["source"] != "model":
                raise SystemExit(f"The shelf was not served as asked: {reply}")
