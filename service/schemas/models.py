"""Asking for a job, and the lists of jobs and models."""

from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, Field, StrictBool

from solver.models.registry import DEFAULT, PARAMS
from store.domain.records import Strict
from store.training.jobs import Job
from store.training.model_record import ModelRecord

Serial = Annotated[int, Path(ge=0, lt=2**31, examples=[1])]


class JobOrder(Strict):
    """A request to train a model."""

    model: str = Field(DEFAULT, json_schema_extra={"enum": [*PARAMS]})
    params: dict[str, Any] = Field(
        {},
        max_length=100,
        description="A parameter that is given is never tuned. A model's record lists them all as they were used, "
        "and an untuned job with that list repeats the fit.",
    )
    tune: StrictBool | None = Field(
        None,
        description="True searches afresh. False takes defaults that follow from the data's size. Left out, the "
        "last search is reused until the data changes by 30%, and training starts from the active "
        "model.",
    )


class JobList(BaseModel):
    """A dataset's jobs, the newest first."""

    jobs: list[Job]


class ModelList(BaseModel):
    """A dataset's model versions, the newest first."""

    models: list[ModelRecord]
