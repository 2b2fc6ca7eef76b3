"""Adding up the counters of all the processes behind one port, whichever of them is asked.

Each leaves its own in a file. prometheus-client's mode for this maps the files into memory, where a full disk kills
the process that counts.
"""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Lock

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily
from prometheus_client.parser import text_string_to_metric_families

from service.monitoring.counters import REGISTRY
from store.snapshots.snapshot_store import SnapshotStore


class MetricsAggregator:
    def __init__(self, snapshots: SnapshotStore, folder: Path | None) -> None:
        self._library = snapshots
        self._lock = Lock()
        self._file = folder and folder / f"{secrets.token_hex(8)}.prom"
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def collect(self) -> Iterable[Metric]:
        """This process's own."""
        loads = CounterMetricFamily(
            "whyrec_model_loads", "Snapshots loaded. All but `database` are cache hits.", labels=["source"]
        )
        for source in ("host", "redis", "database"):
            loads.add_metric([source], self._library.loads[source])
        for family in (*REGISTRY.collect(), loads):
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family

    def share(self) -> str:
        """Return this process's counters as text, and leave them for the others."""
        with self._lock:
            text = generate_latest(self._registry).decode()
            if self._file:
                with suppress(OSError):
                    partial = self._file.with_suffix(".partial")
                    partial.write_text(text)
                    partial.replace(self._file)
        return text

    def of_all_processes(self) -> list[Metric]:
        """The files of processes that have ended stay, so that no total ever falls."""
        texts = [self.share()]
        if self._file:
            texts += [path.read_text() for path in self._file.parent.glob("*.prom") if path != self._file]
        return [family for text in texts for family in text_string_to_metric_families(text)]
