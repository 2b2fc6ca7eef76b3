"""The record that is kept of each model version. Its keys are stored as JSON, so none may be renamed."""

from datetime import datetime
from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict


class Seconds(TypedDict):
    """How long each stage of the job took."""

    load: float
    tune: float
    fit: float
    publish: float


class Verdict(TypedDict):
    """How a scheduled model compared with the one that was active, on the same held-out events."""

    passed: bool
    measure: str
    users: int
    candidate: float
    active: float


class DataSize(TypedDict):
    """How much data a job saw: the entries of its five matrices, and the events ever written."""

    sizes: list[int]
    events: int


class Measurement(TypedDict):
    """What a job had before it when it validated, and learned the weights of the signals."""

    data: DataSize
    settings: dict[str, Any]
    """Those of the dataset's that bear on training."""


class Lineage(TypedDict):
    """What the next job needs in order to build on this one."""

    requested: dict[str, Any]
    tuned_on: DataSize | None
    """The data as it was at the last search; None if there was none."""
    measured_on: NotRequired[Measurement]


class TrainingReport(TypedDict):
    """What a job says of the model that it trained."""

    params: Annotated[dict[str, Any], Field(description="Every parameter, as it was used.")]
    tuned: bool
    warm_start: Annotated[
        bool, Field(description="Whether it started from the model before, on which it then depends.")
    ]
    metrics: Annotated[
        dict[str, Any], Field(description="On a validation split; empty where the data was too small for one.")
    ]
    components: Annotated[dict[str, float], Field(description="Each component's share of the scores' sum of squares.")]
    curves: Annotated[
        dict[str, list[float]], Field(description="`objective` after each sweep, and the score of the `trials`.")
    ]
    gate: Annotated[Verdict | None, Field(description="How a scheduled model compared with the one that was active.")]
    seconds: Seconds


class StoredRecord(TrainingReport):
    """The record as the database holds it. A joint completion has no lineage."""

    lineage: NotRequired[Lineage]
    decisions: NotRequired[list[str]]


class ModelRecord(TrainingReport):
    """One model version, as the API and the commands show it."""

    version: int
    model: str
    active: bool
    held: Annotated[bool, Field(description="Whether a rollback holds it active, so that the schedule waits.")]
    created_at: datetime
    job_id: int
    size_bytes: int
    decisions: Annotated[list[str], Field(description="What training decided for itself, in sentences.")]
