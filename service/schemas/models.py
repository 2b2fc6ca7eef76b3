"""Jobs, model records, and what a whole model says."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, Field, StrictBool

from solver.models.registry import DEFAULT, PARAMS
from store.domain.records import Strict
from store.training.jobs import Job

Serial = Annotated[int, Path(ge=0, lt=2**31, examples=[1])]


class JobOrder(Strict):
    model: str = Field(DEFAULT, json_schema_extra={"enum": [*PARAMS]})
    params: dict[str, Any] = Field({}, max_length=100, description="A parameter that is given is never tuned.")
    tune: StrictBool | None = Field(
        None, description="Left out, the last search is reused until the data changes much."
    )


class JobList(BaseModel):
    jobs: list[Job]


class Seconds(BaseModel):
    load: float
    tune: float
    fit: float
    publish: float


class Verdict(BaseModel):
    passed: bool
    measure: str
    users: int
    candidate: float
    active: float


class ModelRecord(BaseModel):
    version: int
    model: str
    active: bool
    created_at: datetime
    job_id: int
    size_bytes: int
    params: dict[str, Any] = Field(description="Every parameter, as it was used.")
    tuned: bool
    warm_start: bool
    metrics: dict[str, Any] = Field(description="On a validation split; empty where the data was too small for one.")
    components: dict[str, float] = Field(description="Each component's share of the scores' sum of squares.")
    curves: dict[str, list[float]] = Field(description="`objective` after each sweep, and the score of the `trials`.")
    gate: Verdict | None = Field(description="How a scheduled model compared with the one that was active.")
    seconds: Seconds


class ModelList(BaseModel):
    models: list[ModelRecord]


class ComponentSize(BaseModel):
    norm: float = Field(description="The Frobenius norm, over all users and items.")
    rms: float = Field(description="Its typical size in one score.")
    share: float


class ComponentNorms(BaseModel):
    components: dict[str, ComponentSize]


class Group(BaseModel):
    label: str
    size: int


class Affinities(BaseModel):
    user_groups: list[Group]
    item_groups: list[Group]
    affinities: list[list[float]] = Field(description="`group_affinity`, with a row for each user group.")


class Distribution(BaseModel):
    count: int
    std: float
    min: float
    p5: float
    median: float
    p95: float
    max: float
    edges: list[float]
    counts: list[int] = Field(description="A histogram between the `edges`.")


class ItemBias(BaseModel):
    item_id: str
    title: str | None
    bias: float


class Biases(BaseModel):
    mean_score: float
    users: Distribution
    items: Distribution
    highest_items: list[ItemBias]
    lowest_items: list[ItemBias]
