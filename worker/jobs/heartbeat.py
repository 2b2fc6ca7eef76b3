"""Keeping a job's lease alive while it runs, and telling the job when it has to stop."""

from collections.abc import Callable
from threading import Event, Thread
from typing import Self, TypeAlias

import structlog

from solver.models.data import Progress
from store.domain.errors import UnavailableError
from store.sql.database import Database
from store.training.leases import Claim, LostClaimError, renew

Watcher: TypeAlias = Callable[[str, float], None]
"""Is told the stage, and the share of the whole job that is done."""

log = structlog.get_logger()


class ShuttingDownError(Exception):
    """The worker was asked to stop."""


class Heartbeat:
    """A thread that renews a job's lease and records its progress."""

    def __init__(self, db: Database, claim: Claim, stop: Event, watcher: Watcher) -> None:
        self._db = db
        self._claim = claim
        self._stop = stop
        self._watcher = watcher
        self._stage = "loading"
        self._done = 0.0
        self._ended = Event()
        self._lost = Event()
        self._thread = Thread(target=self._beat, name="heartbeat", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def check(self) -> None:
        """Raise if the job has to stop."""
        if self._lost.is_set():
            raise LostClaimError
        if self._stop.is_set():
            raise ShuttingDownError

    def stage(self, name: str, start: float, end: float) -> Progress:
        """Begin a stage that takes the job from one share of its work to another."""

        def progress(done: float) -> None:
            self.check()
            self._stage = name
            self._done = max(self._done, start + (end - start) * min(float(done), 1))
            self._watcher(name, self._done)

        progress(0)
        return progress

    def _beat(self) -> None:
        while not self._ended.wait(min(0.5, self._claim.lease_seconds / 4)):
            try:
                renew(self._db, self._claim, self._stage, self._done)
            except LostClaimError:
                self._lost.set()
                return
            except UnavailableError as error:
                log.warning("lease_not_renewed", job=self._claim.job.id, cause=str(error))
