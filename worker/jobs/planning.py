"""Whether a job can build on the active model, and what a model records so that the next job can tell."""

from dataclasses import dataclass
from typing import Any

from store.training.jobs import Job
from store.training.model_record import DataSize, Lineage
from store.training.versions import Version
from worker.matrices.loading import TrainingSet
from worker.matrices.sampled import positive_counts

MUCH_CHANGE = 0.3


@dataclass(frozen=True)
class Plan:
    """How a job will train: with which parameters, whether it searches, and whether it starts from the active model."""

    params: dict[str, Any]
    tune: bool
    warm: bool
    lineage: Lineage
    inherited_metrics: dict[str, Any]
    """What only a search measures."""


def plan_job(job: Job, loaded: TrainingSet, active: Version | None) -> Plan:
    """A job that does not say whether to tune reuses the active model's search until the data has changed much."""
    data = loaded.data
    dataset = loaded.dataset
    positives = int(positive_counts(data).items.sum())
    matrices = data.users.features, data.items.features, data.users.graph, data.items.graph
    now: DataSize = {"sizes": [positives, *(matrix.nnz for matrix in matrices)], "events": dataset.events_written}
    if job.tune is None and active and active.model == job.model:
        lineage = active.record["lineage"]
        metrics = active.record["metrics"]
        if lineage["requested"] == job.params and lineage["tuned_on"] and not _changed_much(lineage["tuned_on"], now):
            # On unchanged data a fresh start repeats the model, where a warm one would move it.
            warm = dataset.revision != active.revision
            return Plan(
                active.record["params"], False, warm, lineage, {"gains": metrics["gains"]} if "gains" in metrics else {}
            )
    tune = job.tune is not False
    return Plan(job.params, tune, False, {"requested": job.params, "tuned_on": now if tune else None}, {})


def _changed_much(then: DataSize, now: DataSize) -> bool:
    resized = any(abs(new - old) > MUCH_CHANGE * old for old, new in zip(then["sizes"], now["sizes"], strict=True))
    return resized or now["events"] - then["events"] > MUCH_CHANGE * then["events"]
