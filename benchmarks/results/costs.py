"""What a report and the logging of lists cost, over HTTP."""

import json
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from statistics import median, quantiles

from benchmarks.results.crowd import HALVES, PLACEMENT, user_id
from benchmarks.serving.load import drive
from benchmarks.serving.servers import ROOT, Server

REPORT_HEADER = "Database", "Period", "Lists", "Users", "Credited events", "Seconds"
LOGGING_HEADER = "Database", "Previews/s", "Logged/s", "Cost", "Quartiles of the rounds"
_ASKERS = 50_000


def reports(name: str, server: Server, rounds: int) -> Iterator[list[str]]:
    week_ago = (datetime.now(UTC) - timedelta(days=7)).strftime("%Y-%m-%dT%H:%M:%SZ")
    periods = {
        "all 30 days, counted afresh": "?recount=true",
        "all 30 days, as last counted": "",
        "the last 7 days": f"?from={week_ago}",
    }
    for period, query in periods.items():
        seconds = []
        for _ in range(rounds):
            began = time.perf_counter()
            variants = server.call("GET", f"{ROOT}/placements/{PLACEMENT}/report{query}")["variants"]
            seconds.append(time.perf_counter() - began)
        lists, users = (sum(variant[count] for variant in variants) for count in ("lists", "users"))
        events = sum(sum(variant["events"].values()) for variant in variants)
        yield [name, period, f"{lists:,}", f"{users:,}", f"{events:,}", f"{median(seconds):.2f}"]


def logging(name: str, server: Server, users: int, seconds: int, rounds: int) -> list[str]:
    """Compare a placement's requests with its previews, which differ only in not being logged."""
    path = f"{ROOT}/placements/under-load"
    server.call("PUT", path, HALVES.model_dump(exclude_unset=True))
    before = _lists(server, path)
    previews = []
    logged = []
    for number in range(rounds):
        askers = [user_id((number + step * rounds) % users) for step in range(_ASKERS)]
        # The order alternates, so that a drift in the machine's speed favours neither.
        for preview in (True, False) if number % 2 else (False, True):
            bodies = ({"placement": "under-load", "user_id": asker, "preview": preview} for asker in askers)
            figures = drive(server, [f"POST {ROOT}/recommendations {json.dumps(body)}" for body in bodies], seconds)
            (previews if preview else logged).append(figures)
            stored = _lists(server, path) - before
    if stored < sum(figures.requests for figures in logged):
        raise SystemExit(f"Only {stored:,} lists were stored.")
    costs = [1 - with_log.per_second / without.per_second for without, with_log in zip(previews, logged, strict=True)]
    low, middle, high = quantiles(costs)
    rates = (f"{median(figures.per_second for figures in side):,.0f}" for side in (previews, logged))
    return [name, *rates, f"{middle:.1%}", f"{low:.1%} to {high:.1%}"]


def _lists(server: Server, path: str) -> int:
    """Return the number stored. A report first empties the buffer, so no round pays for the one before."""
    return sum(variant["lists"] for variant in server.call("GET", f"{path}/report")["variants"])
