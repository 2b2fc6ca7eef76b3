"""What a report and the logging of lists cost, over HTTP."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from statistics import median, quantiles
from typing import Any

from benchmarks.results.crowd import HALVES, PLACEMENT, user_id
from benchmarks.serving.load import drive
from benchmarks.serving.servers import ROOT, Server
from benchmarks.serving.stores import DATASET
from store.domain.errors import NotFoundError
from store.domain.limits import MAX_BATCH_USERS
from store.domain.settings import Settings
from store.impressions.facts import Facts
from store.sql.database import Database
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.writing.deletes import delete_user

REPORT_HEADER = "Database", "Period", "Lists", "Users", "Median, s", "Slowest, s", "From the rows, s"
LOGGING_HEADER = "Database", "Previews/s", "Logged/s", "Cost", "Quartiles of the rounds"
_ASKERS = 50_000
_CHANGED_USERS = 2_000


def reports(name: str, server: Server, settings: Settings, users: int, rounds: int) -> Iterator[list[str]]:
    """Time reports with and without the stored facts, which the server makes by itself. Fail unless they agree."""
    began = time.perf_counter()
    with closing(open_database(settings)) as db:
        while not db.lookup("SELECT 1 FROM experiments WHERE facts IS NOT NULL", {}):
            time.sleep(0.1)
        waited = time.perf_counter() - began
        sizes = " + ".join(f"length({field})" for field in Facts._fields)
        [(size,)] = db.lookup(f"SELECT sum({sizes}) FROM fact_parts", {})
    stored = f"{name}: {size / 2**20:.0f} MiB of facts were stored {waited:.0f} s after the server started."
    print(stored, file=sys.stderr)
    week_ago, month_ago = (f"{datetime.now(UTC) - timedelta(days):%Y-%m-%dT%H:%M:%SZ}" for days in (7, 29))
    yield _timed(name, server, "all 30 days", "", rounds)
    yield _timed(name, server, "the last 7 days", f"from={week_ago}", rounds)
    yield _timed(name, server, "22 days between two times", f"from={month_ago}&to={week_ago}", rounds)
    with closing(open_database(settings)) as db:
        _change_users(server, db, users)
    yield _timed(name, server, f"all 30 days, just after {_CHANGED_USERS:,} users changed", "", rounds)


def _timed(name: str, server: Server, period: str, query: str, rounds: int) -> list[str]:
    def ask(query: str) -> tuple[float, list[dict[str, Any]]]:
        began = time.perf_counter()
        variants = server.call("GET", f"{ROOT}/placements/{PLACEMENT}/report?{query}")["variants"]
        return time.perf_counter() - began, variants

    seconds, replies = zip(*(ask(query) for _ in range(rounds)), strict=True)
    from_rows, recounted = ask(f"{query}&recount=true")
    # Who is compared, and so the lift, moves with the clock.
    for figure in "lists", "users", "responders", "events", "revenue", "conversion_rate", "revenue_per_user":
        if [each[figure] for each in replies[-1]] != [each[figure] for each in recounted]:
            raise SystemExit(f"The rows give other {figure} for {period}.")
    lists, users = (sum(variant[count] for variant in recounted) for count in ("lists", "users"))
    return [
        name,
        period,
        f"{lists:,}",
        f"{users:,}",
        *(f"{each:.2f}" for each in (median(seconds), max(seconds), from_rows)),
    ]


def _change_users(server: Server, db: Database, users: int) -> None:
    """Show lists to some users, who buy and are refunded. Others are merged, ignored or erased."""
    changed = [user_id(number * 7919 % users) for number in range(_CHANGED_USERS)]
    shoppers, others = changed[100:], changed[:100]
    for start in range(0, len(shoppers), MAX_BATCH_USERS):
        batch = {"user_ids": shoppers[start : start + MAX_BATCH_USERS], "placement": PLACEMENT, "log": True}
        server.call("POST", f"{ROOT}/recommendations/batch", batch)
    events = [{"user_id": shopper, "item_id": "item-0", "type": "refund"} for shopper in shoppers]
    events += [
        {"user_id": shopper, "item_id": "item-1", "type": "purchase", "revenue": 5} for shopper in shoppers[::10]
    ]
    server.call("POST", f"{ROOT}/interactions", events)
    dataset = get_dataset(db, DATASET)
    for source, target, ignored, erased in zip(*(others[place::4] for place in range(4)), strict=True):
        server.call("POST", f"{ROOT}/merges", {"source": source, "target": target})
        server.call("POST", f"{ROOT}/users", [{"user_id": ignored, "ignored": True}])
        with suppress(NotFoundError):
            delete_user(db, dataset, erased)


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
