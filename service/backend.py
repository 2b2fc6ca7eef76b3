"""What one API process holds for as long as it runs, and the threads that look after it."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event, Thread

import structlog

from service.guards.rates import Rates
from service.guards.writers import Writers
from service.inventory.shelf import Shelf
from service.monitoring.tallies import Tallies
from service.serving.scene import Scene
from solver.registry import DEFAULT, class_of
from solver.threads import single_threaded_blas
from store.errors import UnavailableError
from store.settings import MEGABYTE, Settings
from store.snapshots.library import Library
from store.sql.database import Database
from store.sql.datasets import get_dataset
from store.sql.schema import open_database

TIDY_SECONDS = 2
SHARE_SECONDS = 1

log = structlog.get_logger()


@dataclass(frozen=True)
class Backend:
    settings: Settings
    db: Database
    shelf: Shelf
    rates: Rates
    writers: Writers
    tallies: Tallies

    def scene(self, dataset_name: str) -> Scene:
        return Scene.of(self.shelf, get_dataset(self.db, dataset_name))


@contextmanager
def open_backend(settings: Settings) -> Iterator[Backend]:
    db = open_database(settings)
    library = Library(db, settings)
    shelf = Shelf(library, settings.model_memory_mb * MEGABYTE)
    rates, writers = Rates(settings.rate_limit), Writers(settings.database_timeout_seconds)
    try:
        # Requests are small and many: BLAS's own threads would only get in their way.
        with single_threaded_blas():
            yield Backend(settings, db, shelf, rates, writers, Tallies(library, settings.metrics_dir))
    finally:
        shelf.close()
        library.close()
        db.close()


@contextmanager
def housekeeping(backend: Backend) -> Iterator[None]:
    """Keep the shelf current. An announcement in Redis only brings the next look forward."""
    class_of(DEFAULT)  # Its kernels compile on import, which no request should wait for.
    wake, stop = Event(), Event()
    threads = [Thread(target=_keep_tidy, args=(backend.shelf, wake, stop), name="housekeeping", daemon=True)]
    if redis := backend.shelf.library.redis:
        threads.append(Thread(target=redis.relay_announcements, args=(wake, stop), name="announcements", daemon=True))
    if backend.settings.metrics_dir:
        threads.append(Thread(target=_keep_in_touch, args=(backend.tallies, stop), name="siblings", daemon=True))
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        wake.set()
        for thread in threads:
            thread.join(TIDY_SECONDS)


def _keep_in_touch(tallies: Tallies, stop: Event) -> None:
    """As one of several processes, share the counters, and do not hold on to the port once the parent is killed."""
    parent = multiprocessing.parent_process()
    while not stop.wait(SHARE_SECONDS):
        tallies.share()
        if parent and not parent.is_alive():
            os.kill(os.getpid(), signal.SIGTERM)
    tallies.share()


def _keep_tidy(shelf: Shelf, wake: Event, stop: Event) -> None:
    while not stop.is_set():
        wake.clear()
        try:
            shelf.tidy()
        except UnavailableError as error:
            log.warning("database_unavailable", cause=str(error))
        except Exception:
            log.exception("housekeeping_failed")
        wake.wait(TIDY_SECONDS)
