"""One run of a feed. It imports all of the file or nothing, and records which."""

from contextlib import suppress
from dataclasses import replace
from tempfile import TemporaryFile
from threading import Event
from typing import IO

import structlog

from ingest.columns.overrides import FEATURE_PREFIX
from ingest.feeds.addresses import parse_url, without_secrets
from ingest.feeds.definitions import FeedState, Outcome, Version
from ingest.formats.raw_table import LINE_FORMATS
from ingest.imports import import_tables
from ingest.options import ReadOptions
from ingest.reader import open_table
from store.domain.errors import InvalidError, WhyrecError
from store.domain.kinds import Kind
from store.domain.settings import MEGABYTE, Settings
from store.sql.database import Database
from store.training.leases import MAX_LAPSES, LostClaimError
from worker.feeds.fetching import Headers, fetch
from worker.feeds.leases import FeedClaim, claim_next_feed
from worker.feeds.wholeness import check_whole, last_ids
from worker.jobs.heartbeat import ShuttingDownError

log = structlog.get_logger()


def run_next_feed(db: Database, settings: Settings, stop: Event) -> bool:
    """Run a feed that is due, and return whether there was one."""
    if not (claim := claim_next_feed(db, settings.lease_seconds)):
        return False
    with structlog.contextvars.bound_contextvars(dataset=claim.feed.dataset_name, feed=claim.feed.name):
        try:
            with claim.kept():
                state = _Run(db, settings, claim, stop).result()
            claim.finish(state)
            (log.warning if state.error else log.info)(f"feed_{state.outcome}", cause=state.error)
        except LostClaimError:
            log.info("feed_withdrawn")
        except ShuttingDownError:
            with suppress(LostClaimError):
                claim.release()
            log.info("feed_released")
    return True


class _Run:
    """The fetch and the import, under one claim."""

    def __init__(self, db: Database, settings: Settings, claim: FeedClaim, stop: Event) -> None:
        self._db = db
        self._settings = settings
        self._claim = claim
        self._stop = stop
        self._feed = claim.feed
        self._state = claim.feed.state
        self._url = parse_url(claim.feed.definition.url)

    def result(self) -> FeedState:
        try:
            return self._fetch_and_import()
        except (LostClaimError, ShuttingDownError):
            raise
        except WhyrecError as error:
            return self._failed(str(error))
        except OSError as error:
            return self._failed(f"The feed cannot be saved in the worker's temporary folder: {error.strerror}.")
        except Exception:
            # One feed's trouble must not stop the others.
            log.exception("feed_crashed")
            return self._failed("The worker met an internal error. Its log has the details.")

    def _fetch_and_import(self) -> FeedState:
        if self._state.lapses >= MAX_LAPSES:
            raise InvalidError(f"This feed lost its worker {MAX_LAPSES} times. The worker may be short of memory.")
        version = self._state.version
        is_stale = self._state.is_forced or (version.stale_at is not None and version.stale_at <= self._feed.now)
        with TemporaryFile() as file:
            conditions = fetch(self._url, {} if is_stale else version.conditions, file, self._settings, self._check)
            return self._succeeded("unchanged") if conditions is None else self._import(file, conditions)

    def _import(self, file: IO[bytes], conditions: Headers) -> FeedState:
        table = open_table(file, self._options(), self._check)
        check_whole(table, self._state)
        (report,) = import_tables(
            self._db, self._feed.dataset_name, [table], progress=self._check, before_commit=self._claim.renew
        )
        features = [name for name in table.layout.fields if name.startswith(FEATURE_PREFIX)]
        version = Version(
            conditions=conditions,
            stale_at=table.layout.stale_at,
            features=[name.removeprefix(FEATURE_PREFIX) for name in features],
            ends_line=table.raw.ends_line and table.raw.format in LINE_FORMATS,
            last_ids=last_ids(table),
        )
        return self._succeeded("succeeded").model_copy(update={"report": report, "version": version})

    def _options(self) -> ReadOptions:
        given = self._feed.definition.options
        return replace(
            given.options(),
            kind=Kind.ITEMS,
            force=given.force or self._state.is_forced,
            clear=self._state.version.features,
            most_unpacked_bytes=self._settings.max_feed_mb * MEGABYTE,
        )

    def _check(self, *_: object) -> None:
        """Raise if the run has to stop."""
        if self._claim.is_lost:
            raise LostClaimError
        if self._stop.is_set():
            raise ShuttingDownError

    def _succeeded(self, outcome: Outcome) -> FeedState:
        began = self._feed.now
        changes = {"outcome": outcome, "error": None, "failures": 0, "ran_at": began, "succeeded_at": began}
        return self._state.model_copy(update=changes)

    def _failed(self, cause: str) -> FeedState:
        changes = {"outcome": "failed", "error": without_secrets(cause, self._url), "ran_at": self._feed.now}
        return self._state.model_copy(update=changes | {"failures": self._state.failures + 1})
