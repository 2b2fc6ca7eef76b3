"""What processes hold, as Linux counts it. A page that n processes share adds 1/n to the share (PSS) of each."""

from collections.abc import Iterator

from benchmarks.serving import servers, stores
from benchmarks.serving.load import asking, drive
from benchmarks.serving.servers import Server
from store.domain.settings import MEGABYTE, Settings

SHARING_HEADER = "Processes", "Model as each sees it, summed, MiB", "Model in memory, MiB", "All memory, MiB"
CAP_HEADER = "`WHYREC_MODEL_MEMORY_MB`", "Datasets", "Most mapped, MiB", "Most memory, MiB"


def sharing(settings: Settings) -> Iterator[list[object]]:
    requests = asking(stores.user_ids(settings))
    for processes in 1, 2, 4:
        with servers.whyrec(settings, processes) as server:
            drive(server, requests, 2, 64)
            yield [processes, *(f"{size:.0f}" for size in _sizes(server, settings))]


def under_cap(settings: Settings) -> Iterator[list[object]]:
    """Every dataset is asked in turn, three times over: the worst order for a cache that drops the least recent."""
    names = [row[0] for row in stores.select(settings, "SELECT name FROM datasets ORDER BY name")]
    for cap in 128, 4096:
        with servers.whyrec(settings, dataset=names[0], model_memory_mb=cap) as server:
            sizes = []
            for name in 3 * names:
                if server.call("GET", f"/v1/datasets/{name}/recommendations?user_id=0")["source"] != "model":
                    raise SystemExit(f"{name} was not answered by its model.")
                sizes.append(_sizes(server, settings))
        _, mapped, whole = map(max, zip(*sizes, strict=True))
        yield [f"{cap:,}", len(names), f"{mapped:.0f}", f"{whole:.0f}"]


def _sizes(server: Server, settings: Settings) -> tuple[float, float, float]:
    maps = [part for process in server.family() for part in process.memory_maps()]
    model = [part for part in maps if part.path.startswith(str(settings.data_dir.resolve() / "cache"))]
    totals = sum(part.rss for part in model), sum(part.pss for part in model), sum(part.pss for part in maps)
    return totals[0] / MEGABYTE, totals[1] / MEGABYTE, totals[2] / MEGABYTE
