"""Load from wrk, which is cheap enough to share the machine with the server."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeAlias

from benchmarks.serving.servers import ROOT, Server
from benchmarks.serving.stores import SHELVES

CONNECTIONS = 16
WIDE = {"shelf": {"gte": SHELVES // 10}}
"""The filter of every request that names no other. Nine items in ten pass it."""
AFRESH = {"without": ["no-such-item"]}
"""A request that adds to what is stored is never answered from a kept vector."""

Load: TypeAlias = tuple[Server, Sequence[str]]
"""A server, and the requests to draw from."""


@dataclass(frozen=True)
class Figures:
    """The throughput and the latencies, in milliseconds, of one load test."""

    requests: int
    per_second: float
    p50: float
    p99: float
    slowest: float
    failed: int

    @classmethod
    def median_of(cls, rounds: Sequence["Figures"]) -> "Figures":
        return cls(*(median(values) for values in zip(*(vars(each).values() for each in rounds), strict=True)))

    def cells(self) -> list[str]:
        return [f"{self.per_second:,.0f}", f"{self.p50:.2f}", f"{self.p99:.2f}"]


def asking(user_ids: Iterable[str], **fields: Any) -> list[str]:
    """Return one request for each user's best ten."""
    return [
        f"POST {ROOT}/recommendations {json.dumps({'user_id': name, 'filter': WIDE} | fields)}" for name in user_ids
    ]


def ask_once_for_each(server: Server, user_ids: Sequence[str], times: int = 1) -> None:
    """Let the server keep what it can of these users. A new connection each time may reach another process."""
    for _ in range(times):
        with closing(server.connect()) as connection:
            for name in user_ids:
                server.call("POST", f"{ROOT}/recommendations", {"user_id": name, "filter": WIDE}, connection)


def drive(
    server: Server, requests: Sequence[str], seconds: int, connections: int = CONNECTIONS, *, strict: bool = True
) -> Figures:
    """Each connection sends its next request when the last is answered. `strict` stops the run at any failure."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("\n".join(requests))
        file.flush()
        options = "--threads", "1", "--connections", str(connections), "--duration", str(seconds), "--timeout", "30"
        script = "--script", str(Path(__file__).with_suffix(".lua")), "--header", f"Authorization: Bearer {server.key}"
        command = ["wrk", *options, *script, f"http://127.0.0.1:{server.port}", "--", file.name, str(connections)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    count, microseconds, p50, p99, slowest, failed = map(float, output.rpartition("figures")[2].split())
    # The server is still at work on the requests that were cut off.
    time.sleep(p99 / 1e6)
    if strict and (failed or not count):
        raise SystemExit(f"Requests failed:\n{output}")
    return Figures(int(count), count / microseconds * 1e6, p50 / 1000, p99 / 1000, slowest / 1000, int(failed))
