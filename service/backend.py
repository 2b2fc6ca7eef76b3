"""The state of one API process, and its background threads."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from threading import Event, Thread

import structlog

from service.experiments.experiments import Experiments
from service.experiments.serving import ListServer
from service.group_commit import GroupCommit
from service.models.model_cache import ModelCache
from service.monitoring.counters import MetricsAggregator
from service.recommender.context import ServingContext
from service.state.last_known import LastKnown, Present
from service.throttling import ClientLimits, RateLimiter, WriteQueue
from solver.numerics.threads import single_threaded_blas
from store.domain.errors import NotFoundError, UnavailableError
from store.domain.list_requests import ListRequest
from store.domain.settings import MEGABYTE, Settings
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.database import Database
from store.sql.datasets import Dataset, get_dataset
from store.sql.event_changes import prune_changes
from store.sql.schema import SchemaWatch, open_database
from store.training.staging import POLL_SECONDS
from store.writing.deletes import merge_users
from store.writing.writes import write_deliveries

REFRESH_SECONDS = 2
SHARE_SECONDS = 1
REMEMBER_SECONDS = 1
SWITCH_SECONDS = 0.0002

log = structlog.get_logger()


@dataclass(frozen=True)
class Backend:
    """The resources that all the requests of one API process share."""

    settings: Settings
    db: Database
    schema: SchemaWatch
    models: ModelCache
    present: Present
    last_known: LastKnown | None
    """None unless reads may go on while the database is away."""
    experiments: Experiments
    rate_limiter: RateLimiter
    client_limits: ClientLimits
    write_queue: WriteQueue
    interactions: GroupCommit
    metrics: MetricsAggregator

    def context(self, dataset_name: str) -> ServingContext:
        dataset = get_dataset(self.db, dataset_name)
        return ServingContext.of(self.models.of(dataset), dataset)

    def list_server(self, dataset: Dataset, request: ListRequest, placement: str | None, *, logs: bool) -> ListServer:
        found = self.experiments.placement(dataset, placement) if placement else None
        return ListServer(self.models, self.experiments, dataset, request, found, logs)

    def remember(self) -> None:
        """Read what answers while the database is away, and forget the users who have been erased."""
        for dataset in self.last_known.refresh() if self.last_known else ():
            if models := self.models.peek(dataset):
                models.state.users.forget_erased(dataset)

    def merge_users(self, dataset: Dataset, source: str, target: str) -> int:
        """Merge one user into another, once the lists that tell which variant they had first are stored."""
        self.experiments.flush()
        return merge_users(self.db, dataset, source, target)


@contextmanager
def open_backend(settings: Settings) -> Iterator[Backend]:
    db = open_database(settings)
    snapshots = SnapshotStore(db, settings)
    models = ModelCache(snapshots, settings.model_memory_mb * MEGABYTE)
    write_queue = WriteQueue(settings.database_timeout_seconds)
    experiments = Experiments(db)
    try:
        # Requests are small and many: BLAS's own threads would only get in their way.
        with single_threaded_blas():
            yield Backend(
                settings,
                db,
                SchemaWatch(db),
                models,
                Present(db),
                LastKnown(db) if settings.degraded_reads else None,
                experiments,
                RateLimiter(settings.rate_limit),
                ClientLimits(settings.visitors_per_address),
                write_queue,
                GroupCommit(partial(write_deliveries, db), write_queue),
                MetricsAggregator(snapshots, settings.metrics_dir),
            )
    finally:
        experiments.close()
        models.close()
        snapshots.close()
        db.close()


@contextmanager
def housekeeping(backend: Backend) -> Iterator[None]:
    """Run the background threads that refresh the model cache and the placements, and share the metrics.

    The cache is refreshed on a timer. An announcement in Redis only makes the next refresh happen sooner.
    """
    # Each time that a request waits for the interpreter's lock, it waits this long while another thread computes.
    sys.setswitchinterval(SWITCH_SECONDS)
    wake = Event()
    stop = Event()
    threads = [Thread(target=_refresh_models, args=(backend.models, wake, stop), name="housekeeping", daemon=True)]
    threads.append(Thread(target=_repeat, args=(backend.experiments.refresh, stop), name="placements", daemon=True))
    threads.append(Thread(target=_repeat, args=(backend.schema.refresh, stop), name="schema", daemon=True))
    polling = backend.models.poll_staged, stop, POLL_SECONDS
    threads.append(Thread(target=_repeat, args=polling, name="staging", daemon=True))
    if redis := backend.models.snapshots.redis:
        threads.append(Thread(target=redis.relay_announcements, args=(wake, stop), name="announcements", daemon=True))
    if backend.last_known:
        with suppress(UnavailableError):
            backend.remember()
        threads.append(Thread(target=_repeat, args=(backend.remember, stop), name="last-known", daemon=True))
    if backend.settings.metrics_dir:
        threads.append(Thread(target=_share_metrics, args=(backend.metrics, stop), name="metrics", daemon=True))
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        wake.set()
        for thread in threads:
            thread.join(REFRESH_SECONDS)


def _share_metrics(metrics: MetricsAggregator, stop: Event) -> None:
    """Share this process's counters with its siblings, and stop it if its parent is killed, to free the port."""
    parent = multiprocessing.parent_process()
    while not stop.wait(SHARE_SECONDS):
        metrics.share()
        if parent and not parent.is_alive():
            os.kill(os.getpid(), signal.SIGTERM)
    metrics.share()


def _repeat(refresh: Callable[[], None], stop: Event, seconds: float = REMEMBER_SECONDS) -> None:
    while not stop.wait(seconds):
        try:
            # The thread that refreshes the models logs an outage.
            with suppress(UnavailableError):
                refresh()
        except Exception:
            log.exception("housekeeping_failed")


def _refresh_models(models: ModelCache, wake: Event, stop: Event) -> None:
    while not stop.is_set():
        wake.clear()
        try:
            models.refresh()
            with suppress(NotFoundError):
                prune_changes(models.snapshots.db)
        except UnavailableError as error:
            log.warning("database_unavailable", cause=str(error))
        except Exception:
            log.exception("housekeeping_failed")
        models.has_started.set()
        wake.wait(REFRESH_SECONDS)
