"""The replies to /metrics and /readyz."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from pydantic import BaseModel, Field

from ingest.feeds.storage import all_feeds
from service.models.model_cache import ModelCache
from service.monitoring.counters import MetricsAggregator
from store.domain.errors import UnavailableError
from store.impressions.counts import count_credits
from store.sql.database import Database
from store.sql.datasets import list_datasets
from store.sql.schema import schema_fault
from store.training.job_stats import active_model_ages, count_jobs, event_ages

_MODEL_AGE = "whyrec_model_age_seconds"
_FEED_AGE = "whyrec_feed_age_seconds"
_EVENT_AGE = "whyrec_event_age_seconds"
_LIVE_LAG = "whyrec_live_lag_seconds"
_NAMES = ("dataset", "placement", "variant")
_FEED_NAMES = ("dataset", "feed")
START_SECONDS = 5
"""How long a probe waits for a process that is still loading its models."""


@dataclass(frozen=True)
class _Page:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def render_metrics(models: ModelCache, metrics: MetricsAggregator, *, name_datasets: bool) -> bytes:
    """Render all metrics in Prometheus's text format.

    Without `name_datasets`, the datasets' series are added up, and an age is that of the oldest.
    """
    families: dict[str, Metric] = {}
    totals: dict[tuple[str, str, tuple[tuple[str, str], ...]], float] = {}
    for family in (*metrics.of_all_processes(), *_present_state(models)):
        families.setdefault(family.name, Metric(family.name, family.documentation, family.type))
        combine = max if family.name in (_MODEL_AGE, _FEED_AGE, _EVENT_AGE, _LIVE_LAG) else sum
        for sample in family.samples:
            labels = tuple(
                pair for pair in sample.labels.items() if name_datasets or pair[0] not in _NAMES + _FEED_NAMES
            )
            series = (family.name, sample.name, labels)
            totals[series] = combine([totals.get(series, 0), sample.value])
    for (family_name, name, labels), value in totals.items():
        families[family_name].add_sample(name, dict(labels), value)
    return generate_latest(_Page(list(families.values())))


def _present_state(models: ModelCache) -> Iterator[Metric]:
    snapshots = models.snapshots
    unloadable = GaugeMetricFamily(
        "whyrec_model_unloadable",
        "Whether the active model cannot be loaded. It is tried again every minute.",
        labels=["dataset"],
    )
    ages = GaugeMetricFamily(_MODEL_AGE, "Time since the active model was published.", labels=["dataset"])
    holding = GaugeMetricFamily(
        "whyrec_rollback_holding", "Whether a rollback holds, so that the schedule waits.", labels=["dataset"]
    )
    jobs = GaugeMetricFamily(
        "whyrec_jobs", "Jobs of all workers. Every server gives the same count.", labels=["dataset", "status"]
    )
    credited = GaugeMetricFamily("whyrec_credited_events", "Events credited in running experiments.", labels=_NAMES)
    try:
        for name, seconds in active_model_ages(snapshots.db).items():
            ages.add_metric([name], seconds)
        for (name, status), count in count_jobs(snapshots.db).items():
            jobs.add_metric([name, status], count)
        for dataset in list_datasets(snapshots.db):
            unloadable.add_metric([dataset.name], models.load_error(dataset) is not None)
            holding.add_metric([dataset.name], dataset.rolled_back_from is not None)
            for placement, variant, events in count_credits(snapshots.db, dataset):
                credited.add_metric([dataset.name, placement, variant], events)
        yield from (ages, holding, jobs, unloadable, credited)
        yield from _event_states(models)
        yield from _feed_states(snapshots.db)
        database_up = True
    except UnavailableError:
        database_up = False
    yield GaugeMetricFamily("whyrec_database_up", "Whether the database answers.", database_up)
    if snapshots.redis:
        yield GaugeMetricFamily("whyrec_redis_up", "Whether Redis answers.", snapshots.redis.is_reachable())
        too_small = snapshots.redis.is_too_small
        yield GaugeMetricFamily("whyrec_redis_too_small", "Whether Redis cannot keep a model.", too_small)


def _event_states(models: ModelCache) -> Iterator[Metric]:
    db = models.snapshots.db
    ages = GaugeMetricFamily(_EVENT_AGE, "Time since an event was last written.", labels=["dataset"])
    lags = GaugeMetricFamily(
        _LIVE_LAG, "The age of the first event that this process has yet to count.", labels=["dataset"]
    )
    for name, seconds in event_ages(db).items():
        ages.add_metric([name], seconds)
    for dataset in list_datasets(db):
        if held := models.peek(dataset):
            lags.add_metric([dataset.name], held.state.lag_seconds(dataset))
    yield from (ages, lags)


def _feed_states(db: Database) -> Iterator[Metric]:
    failures = GaugeMetricFamily("whyrec_feed_failures", "Runs of a feed that failed in a row.", labels=_FEED_NAMES)
    ages = GaugeMetricFamily(_FEED_AGE, "Time since the catalogue last matched a feed.", labels=_FEED_NAMES)
    for feed in all_feeds(db):
        failures.add_metric([feed.dataset_name, feed.name], feed.state.failures)
        if feed.state.succeeded_at is not None:
            ages.add_metric([feed.dataset_name, feed.name], feed.now - feed.state.succeeded_at)
    yield from (failures, ages)


class Readiness(BaseModel):
    """The state of a process that can answer requests."""

    status: Literal["ready"]
    redis: Literal["ok", "away", "unused"] = Field(description="Answers are the same without it.")
    degraded: bool | None = Field(None, description="True if some answers come from a fallback or from memory.")
    warnings: list[str] | None = Field(
        None,
        description="What needs an operator: a Redis that is too small, a model that cannot be loaded, or a"
        " database that is away. Only the admin key is told which dataset.",
    )


def check_ready(models: ModelCache, *, name_datasets: bool, reads_go_on: bool) -> Readiness:
    """Raise UnavailableError unless the database suits this release, or is away while reads may go on.

    A new process is not ready before its models are loaded, or the first requests sent to it would wait for seconds.
    """
    if not models.has_started.wait(START_SECONDS):
        raise UnavailableError("This process has just started, and is still loading its models.")
    snapshots = models.snapshots
    try:
        fault = schema_fault(snapshots.db)
    except UnavailableError:
        if not reads_go_on:
            raise
        warnings = ["The database is away. Recommendations come from memory, and all else is refused."]
    else:
        if fault:
            raise UnavailableError(fault)
        warnings = _load_errors(models, name_datasets)
    ready = Readiness(status="ready", redis="unused", degraded=bool(warnings) or None)
    if snapshots.redis:
        ready.redis = "ok" if snapshots.redis.is_reachable() else "away"
        if snapshots.redis.is_too_small:
            warnings.append("Redis is too small for a model, which loads from the database.")
    ready.warnings = warnings or None
    return ready


def _load_errors(models: ModelCache, name_datasets: bool) -> list[str]:
    datasets = list_datasets(models.snapshots.db)
    errors = [f"{dataset.name}: {error}" for dataset in datasets if (error := models.load_error(dataset))]
    if errors and not name_datasets:
        return ["An active model cannot be loaded, and a fallback answers. Ask with the admin key for more."]
    return errors
