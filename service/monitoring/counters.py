"""This process's Prometheus counters, and their sum over all the processes behind one port.

Each process writes its counters to a file that the others read. prometheus-client's multiprocess mode is not used,
because it maps its files into memory, and a full disk then kills the process.
"""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from threading import Lock

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily
from prometheus_client.parser import text_string_to_metric_families

from store.snapshots.snapshot_store import SnapshotStore

REGISTRY = CollectorRegistry()
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)

_requests = Histogram(
    "whyrec_request_duration_seconds",
    "Time from a request's headers to the end of its reply.",
    ["method", "route", "status"],
    buckets=_SECONDS,
    registry=REGISTRY,
)
_recommendations = Counter(
    "whyrec_recommendations",
    "Lists served, by whether the model answered or popularity did.",
    ["dataset", "source"],
    registry=REGISTRY,
)
_lists = Counter(
    "whyrec_lists",
    "First pages of lists, by whether each was `full`, `short` or `empty`.",
    ["dataset", "strategy", "length"],
    registry=REGISTRY,
)
_event_posts = Counter(
    "whyrec_event_posts",
    "Posts of events and webhooks, `accepted` or `refused`. One that is refused with no valid key has no dataset.",
    ["dataset", "outcome"],
    registry=REGISTRY,
)
degraded_replies = Counter(
    "whyrec_degraded_replies", "Replies given from memory while the database was away.", registry=REGISTRY
)
_impressions = Counter(
    "whyrec_impressions", "Lists logged as shown.", ["dataset", "placement", "variant"], registry=REGISTRY
)
_anonymous_events = Counter(
    "whyrec_anonymous_events",
    "Events of pages' anonymous visitors. If most are `own_only`, a proxy probably hides their addresses.",
    ["dataset", "own_only"],
    registry=REGISTRY,
)
lists_dropped = Counter(
    "whyrec_impressions_dropped",
    "Shown lists that were never stored, and so earn no credit: `buffer_full` or `error`.",
    ["cause"],
    registry=REGISTRY,
)
for _cause in ("buffer_full", "error"):
    lists_dropped.labels(_cause)
impression_writes = Histogram(
    "whyrec_impression_write_seconds", "Time to store one batch of shown lists.", buckets=_SECONDS, registry=REGISTRY
)


# Finding a series by its labels costs more than adding to it, so each is found once.
@lru_cache(maxsize=4096)
def latency(method: str, route: str, status: int) -> Histogram:
    return _requests.labels(method, route, status)


@lru_cache(maxsize=4096)
def lists_served(dataset_name: str, from_model: bool) -> Counter:
    return _recommendations.labels(dataset_name, "model" if from_model else "popular")


def count_list(dataset_name: str, strategy: str, length: int, wanted: int) -> None:
    _lists_of(dataset_name, strategy, "full" if length >= wanted else "short" if length else "empty").inc()


_lists_of = lru_cache(maxsize=4096)(_lists.labels)


@lru_cache(maxsize=4096)
def event_posts(dataset_name: str, is_accepted: bool) -> Counter:
    return _event_posts.labels(dataset_name, "accepted" if is_accepted else "refused")


@lru_cache(maxsize=4096)
def lists_shown(dataset_name: str, placement: str, variant: str | None) -> Counter:
    return _impressions.labels(dataset_name, placement, variant or "")


@lru_cache(maxsize=4096)
def anonymous_events(dataset_name: str, own_only: bool) -> Counter:
    return _anonymous_events.labels(dataset_name, str(own_only).lower())


class MetricsAggregator:
    """A Prometheus collector that shares this process's counters, and reads those of the other processes."""

    def __init__(self, snapshots: SnapshotStore, folder: Path | None) -> None:
        self._snapshots = snapshots
        self._lock = Lock()
        self._file = folder and folder / f"{secrets.token_hex(8)}.prom"
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def collect(self) -> Iterable[Metric]:
        """Yield this process's own metrics."""
        loads = CounterMetricFamily(
            "whyrec_model_loads",
            "Models loaded from the `host`, from `redis` or, on a miss, from the `database`.",
            labels=["source"],
        )
        for source in ("host", "redis", "database"):
            loads.add_metric([source], self._snapshots.loads[source])
        for family in (*REGISTRY.collect(), loads):
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family

    def share(self) -> str | None:
        """Write this process's counters to the file that the other processes read, if it has one, and return them."""
        if not self._file:
            return None
        with self._lock:
            text = generate_latest(self._registry).decode()
            with suppress(OSError):
                partial = self._file.with_suffix(".partial")
                partial.write_text(text)
                partial.replace(self._file)
        return text

    def of_all_processes(self) -> list[Metric]:
        """Return every process's metrics. Those of processes that have ended are kept, so no total ever falls."""
        if not (self._file and (own := self.share())):
            return list(self.collect())
        others = [path.read_text() for path in self._file.parent.glob("*.prom") if path != self._file]
        return [family for text in (own, *others) for family in text_string_to_metric_families(text)]
