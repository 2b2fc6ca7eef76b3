"""How long a server takes to give its first explained list, which needs all that it holds of the events."""

import time
from collections.abc import Iterator, Mapping
from statistics import median

from benchmarks.serving import servers, stores
from benchmarks.serving.servers import ROOT
from store.domain.settings import MEGABYTE, Settings

HEADER = "Events", "The first start, s", "A later start, s", "Its CPU, s", "Checkpoint, MiB"
SIZES = 10**6, 10**7
_STARTS = 3
_WHOLE = "SELECT 1 FROM checkpoints WHERE parts IS NOT NULL"


def starts(copies: Mapping[str, Settings]) -> Iterator[list[object]]:
    """The first start scans the events and leaves a checkpoint. The later ones' figures are medians."""
    for label, settings in copies.items():
        first, _ = _start(settings)
        seconds, cpu_seconds = map(median, zip(*(_start(settings) for _ in range(_STARTS)), strict=True))
        [(size,)] = stores.select(settings, "SELECT sum(length(data)) FROM checkpoints")
        yield [label, f"{first:.1f}", f"{seconds:.1f}", f"{cpu_seconds:.1f}", f"{size / MEGABYTE:.0f}"]


def _start(settings: Settings) -> tuple[float, float]:
    """Return the seconds from the command to the list, and the CPU's."""
    began = time.monotonic()
    with servers.whyrec(settings) as server:
        reply = server.call("GET", f"{ROOT}/recommendations?explain=true")
        taken = time.monotonic() - began, server.cpu_seconds()
        if not any(item["explanation"]["facts"] for item in reply["items"]):
            raise SystemExit(f"The list has no fact about other people: {reply}")
        while not stores.select(settings, _WHOLE):
            time.sleep(0.5)
    return taken
