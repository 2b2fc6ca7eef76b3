"""The versions of one dataset that cannot be loaded, and those that answer in their place."""

import time
from typing import NamedTuple

import structlog

from store.domain.errors import UnavailableError, WhyrecError
from store.snapshots.snapshot_store import DamagedSnapshotError
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.training.versions import version_before

FAILURE_SECONDS = 60
"""How long a version that could not be loaded is left before it is tried again."""

log = structlog.get_logger()


class Failure(NamedTuple):
    """Why a version cannot be loaded, and which one answers in its place: None for no model."""

    cause: str
    substitute: int | None
    retry_at: float | None = None
    """None for an outage, which says nothing about the version."""

    @classmethod
    def of(cls, error: Exception, db: Database, dataset: Dataset, number: int) -> "Failure | None":
        """Log an error. Return None for an outage."""
        is_expected = isinstance(error, WhyrecError)
        cause = str(error) if is_expected else f"It raised {type(error).__name__}, which the server's log describes."
        log.error("model_not_loaded", dataset=dataset.name, version=number, cause=cause, exc_info=not is_expected)
        if isinstance(error, UnavailableError) and not isinstance(error, DamagedSnapshotError):
            return None
        return cls(cause, version_before(db, dataset, number), time.monotonic() + FAILURE_SECONDS)


class Failures(dict[int | None, Failure]):
    """The failure of each version, by its number."""

    def forget_outages(self) -> None:
        for number in [number for number, failure in list(self.items()) if failure.retry_at is None]:
            self.pop(number, None)

    def answering(self, number: int | None) -> int | None:
        """Return a version, or the first of its substitutes that has not failed."""
        while failure := self.get(number):
            number = failure.substitute
        return number

    def due(self, number: int | None) -> list[int]:
        """Return those among a version and its substitutes that should be tried again."""
        numbers = []
        while number is not None and (failure := self.get(number)):
            numbers += [number] if (failure.retry_at or 0) <= time.monotonic() else []
            number = failure.substitute
        return numbers

    def describe(self, dataset: Dataset) -> str | None:
        """Say why the dataset's active models are not served, and what is instead."""
        errors = []
        for number, fallback in (
            (dataset.active_model, "the simple rules answer"),
            (dataset.active_completion, "no features are inferred"),
        ):
            if failure := self.get(number):
                instead = fallback if (version := self.answering(number)) is None else f"version {version} answers"
                errors.append(f"Version {number} cannot be loaded, so {instead}. {failure.cause}")
        return " ".join(errors) or None
