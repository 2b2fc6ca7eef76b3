"""Whether a job can build on the active model, and what a model records so that the next job can tell."""

from dataclasses import dataclass, field, replace
from typing import Any

from store.training.jobs import Job, Trigger
from store.training.model_record import DataSize, Lineage, Measurement
from store.training.versions import Version
from worker.matrices.loading import TrainingSet
from worker.matrices.sampled import positive_counts

MUCH_CHANGE = 0.3
LITTLE_CHANGE = 0.03
"""Weights that were learned twice as long ago rank 1% to 3% worse than new ones."""
_TRAINING_SETTINGS = {"event_meanings", "event_weights", "min_rating", "text_model"}


@dataclass(frozen=True)
class Settled:
    """What an earlier job measured, on data that has hardly changed since."""

    metrics: dict[str, Any]
    lineage: Lineage


@dataclass(frozen=True)
class Plan:
    """How a job will train: with which parameters, whether it searches, and whether it starts from the active model."""

    params: dict[str, Any]
    tune: bool
    warm: bool
    lineage: Lineage
    inherited_metrics: dict[str, Any] = field(default_factory=dict)
    """What only a search measures."""
    settled: Settled | None = None
    """If the job may keep the active model's weights and figures, and so spare itself the validation."""

    def carried_out(self, kept_weights: bool) -> "Plan":
        """Return the plan as it went. A job that kept the weights measured nothing, and has the earlier lineage."""
        if kept_weights and self.settled:
            return replace(self, lineage=self.settled.lineage)
        return replace(self, settled=None)


def plan_job(job: Job, loaded: TrainingSet, active: Version | None) -> Plan:
    """A job that does not say whether to tune reuses the active model's search until the data has changed much."""
    now = _measurement(loaded)
    if job.tune is None and active and active.model == job.model:
        lineage = active.record["lineage"]
        metrics = active.record["metrics"]
        tuned_on = lineage["tuned_on"]
        if lineage["requested"] == job.params and tuned_on and not _changed_much(tuned_on, now["data"]):
            # On unchanged data a fresh start repeats the model, where a warm one would move it.
            warm = loaded.dataset.revision != active.revision
            gains = {"gains": metrics["gains"]} if "gains" in metrics else {}
            is_settled = job.trigger is Trigger.SCHEDULE and metrics and _still_holds(lineage.get("measured_on"), now)
            settled = Settled(metrics, lineage) if is_settled else None
            return Plan(active.record["params"], False, warm, lineage | {"measured_on": now}, gains, settled)
    tune = job.tune is not False
    return Plan(
        job.params,
        tune,
        False,
        {"requested": job.params, "tuned_on": now["data"] if tune else None, "measured_on": now},
    )


def _measurement(loaded: TrainingSet) -> Measurement:
    data = loaded.data
    positives = int(positive_counts(data).items.sum())
    matrices = data.users.features, data.items.features, data.users.graph, data.items.graph
    return {
        "data": {"sizes": [positives, *(matrix.nnz for matrix in matrices)], "events": loaded.dataset.events_written},
        "settings": loaded.dataset.settings.model_dump(mode="json", include=_TRAINING_SETTINGS),
    }


def _changed_much(then: DataSize, now: DataSize) -> bool:
    return _is_resized(then, now, MUCH_CHANGE) or now["events"] - then["events"] > MUCH_CHANGE * then["events"]


def _still_holds(then: Measurement | None, now: Measurement) -> bool:
    if then is None or then["settings"] != now["settings"] or _is_resized(then["data"], now["data"], LITTLE_CHANGE):
        return False
    positives, *_ = then["data"]["sizes"]
    return now["data"]["events"] - then["data"]["events"] <= LITTLE_CHANGE * positives


def _is_resized(then: DataSize, now: DataSize, share: float) -> bool:
    return any(abs(new - old) > share * old for old, new in zip(then["sizes"], now["sizes"], strict=True))
