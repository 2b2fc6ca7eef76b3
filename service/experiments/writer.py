"""The buffer of shown lists, and the thread that writes it to the database."""

import time
from collections import deque
from threading import Condition, Event, Thread

import structlog

from service.monitoring.counters import impression_writes, lists_dropped
from store.domain.errors import NotFoundError, UnavailableError
from store.sql.database import Database
from store.writing.impressions import Buffered, write_impressions

WRITE_SECONDS = 0.25
RETRY_SECONDS = 1
CLOSE_SECONDS = 10
CAPACITY = 2_000_000
"""In places, of which a list takes one for each item and `_OVERHEAD` more: 100,000 lists of ten."""
_OVERHEAD = 10
_PLACES_AT_ONCE = 100_000

log = structlog.get_logger()


class ImpressionWriter:
    """Takes lists without ever waiting, and writes them in batches. While the database is away they stay in memory."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._queue: deque[Buffered] = deque()
        self._failed: list[Buffered] = []
        """Those that have left the queue, and whose write met an outage."""
        self._accepted = 0
        self._finished = 0
        """Both count places, so their difference is what the buffer holds."""
        self._progress = Condition()
        self._wake = Event()
        self._is_closing = False
        self._thread = Thread(target=self._run, name="impressions", daemon=True)
        self._thread.start()

    def add(self, buffered: Buffered) -> None:
        """Buffer a list, or drop it if the buffer is full."""
        with self._progress:
            if self._accepted - self._finished < CAPACITY:
                self._accepted += _places(buffered)
                self._queue.append(buffered)
                return
        lists_dropped.labels("buffer_full").inc()

    def flush(self, seconds: float) -> bool:
        """Wait until all that was buffered before this call is written, and return whether it was in time."""
        with self._progress:
            due = self._accepted
            self._wake.set()
            return self._progress.wait_for(lambda: self._finished >= due, seconds)

    @property
    def is_crowded(self) -> bool:
        return self._accepted - self._finished > CAPACITY // 4

    def close(self) -> None:
        """Write what is left, if the database takes it soon."""
        self._is_closing = True
        self._wake.set()
        self._thread.join(CLOSE_SECONDS)
        if left := len(self._queue) + len(self._failed):
            log.warning("impressions_lost", lists=left)

    def _run(self) -> None:
        pause = WRITE_SECONDS
        is_last = False
        while not is_last:
            self._wake.wait(pause)
            self._wake.clear()
            is_last = self._is_closing
            try:
                self._write_buffered()
                pause = WRITE_SECONDS
            except UnavailableError as error:
                log.warning("impressions_delayed", cause=str(error))
                pause = RETRY_SECONDS

    def _write_buffered(self) -> None:
        due = self._accepted
        if self._failed:
            self._write(self._failed, is_retry=True)
        while self._finished < due:
            batch = []
            places = 0
            while self._queue and places < _PLACES_AT_ONCE:
                batch.append(self._queue.popleft())
                places += _places(batch[-1])
            self._write(batch, is_retry=False)

    def _write(self, batch: list[Buffered], *, is_retry: bool) -> None:
        by_dataset: dict[str, list[Buffered]] = {}
        for buffered in batch:
            by_dataset.setdefault(buffered.dataset.uid, []).append(buffered)
        self._failed = batch
        for lists in by_dataset.values():
            self._write_dataset(lists, is_retry=is_retry)
        self._failed = []
        with self._progress:
            self._finished += sum(map(_places, batch))
            self._progress.notify_all()

    def _write_dataset(self, lists: list[Buffered], *, is_retry: bool) -> None:
        began = time.perf_counter()
        try:
            write_impressions(self._db, lists, is_retry=is_retry)
            impression_writes.observe(time.perf_counter() - began)
        except NotFoundError:
            return
        except UnavailableError:
            raise
        except Exception:
            # It would fail again, and hold up every later list.
            log.exception("impressions_lost", lists=len(lists))
            lists_dropped.labels("error").inc(len(lists))


def _places(buffered: Buffered) -> int:
    return len(buffered.impression.item_ids) + _OVERHEAD
