"""Counting a dataset's findings beside the requests, one count at a time."""

import time
from datetime import timedelta
from typing import NamedTuple, TypeVar

from service.findings import questions
from service.findings.counts import Counts, Period
from service.findings.replies import Finding, Findings
from service.findings.shown import Shown
from service.models.dataset_models import DatasetModels
from service.recommender.context import ServingContext
from service.state.cache import Key
from store.domain.records import EPOCH
from store.sql.datasets import Dataset

Answer = TypeVar("Answer", bound=Finding)

SLOW_SECONDS = 1.0
KEPT_FOR_COUNTS = 30
"""A slow count is given again for this many times as long as it took."""
_BYTES = 30_000


class _Kept(NamedTuple):
    findings: Findings
    dataset: Dataset
    began_at: float
    seconds: float

    def answers(self, dataset: Dataset, asked_at: float) -> bool:
        """Only new events and lists may be missing from it, and only where counting is slow."""
        if self.began_at >= asked_at and self.dataset.revision >= dataset.revision:
            return True
        is_young = self.seconds >= SLOW_SECONDS and asked_at < self.began_at + KEPT_FOR_COUNTS * self.seconds
        return is_young and _basis(self.dataset) == _basis(dataset)


def findings(models: DatasetModels, dataset: Dataset, days: int, asked_at: float) -> Findings:
    """Return the findings for a request of a time of `time.monotonic`. It may be begun again after each wait."""
    state = models.state
    key = Key(state.serial, ("findings", days))

    def count() -> None:
        began_at = time.monotonic()
        context = ServingContext.of(models, dataset).with_live_counts()
        with state.background.large_task:
            loaded_at = time.monotonic()
            found = _count(context, days)
        state.budget.results.put(key, _Kept(found, dataset, began_at, time.monotonic() - loaded_at), _BYTES)

    while not ((kept := state.budget.results.get(key)) and kept.answers(dataset, asked_at)):
        state.background.start((state, "findings"), count).finish()
    return kept.findings


def _basis(dataset: Dataset) -> tuple[object, ...]:
    return dataset.stored_settings, dataset.items_revision, dataset.ignored_revision, dataset.erased_revision


def _count(context: ServingContext, days: int) -> Findings:
    dataset = context.dataset
    now = time.time()
    period = Period(context.clock(), days)
    with context.state.db.read(slow=True) as connection:
        counts = Counts(connection, dataset, context.catalogue, period, now)
        shown = Shown.read(connection, dataset, context.catalogue, Period(now, days))

    def qualified(finding: Answer) -> Answer:
        if finding["status"] == "found" and counts.users_counted < counts.users:
            finding["summary"] += " People were counted in a sample, so there may be more."
        return finding

    return {
        "counted_at": EPOCH + timedelta(seconds=now),
        "until": EPOCH + timedelta(seconds=period.end),
        "users": counts.users,
        "users_counted": counts.users_counted,
        "rising": qualified(questions.rising(counts)),
        "seldom_bought": qualified(questions.seldom_bought(counts)),
        "bundles": qualified(questions.bundles(counts)),
        "never_shown": qualified(questions.never_shown(counts, shown, has_placements=dataset.placements_revision > 0)),
        "out_of_stock": qualified(questions.out_of_stock(counts)),
    }
