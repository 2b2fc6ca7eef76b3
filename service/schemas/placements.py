"""Request and reply schemas for placements."""

import re
from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from store.domain.list_requests import ListRequest
from store.domain.placements import Placement, Variant
from store.domain.records import Strict, Timestamp, to_micros
from store.impressions.counts import Period


class StoredPlacement(BaseModel):
    """A placement, whose requests hold only the fields that were given."""

    name: str
    request: ListRequest
    public: bool
    variants: list[Variant]

    @classmethod
    def of(cls, placement: Placement) -> Self:
        return cls.model_validate(placement, from_attributes=True)


class PlacementList(BaseModel):
    """A dataset's placements."""

    placements: list[StoredPlacement]


def _through_the_day(value: Any, parse: ValidatorFunctionWrapHandler) -> Any:
    moment = parse(value)
    is_date = isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    return moment + timedelta(days=1) if is_date and moment.date() < date.max else moment


class ReportQuery(Strict):
    """The query parameters that choose a report's lists, by when they were shown."""

    start: Timestamp | None = Field(None, alias="from", description="A date or a time, which is included.")
    to: Annotated[Timestamp, WrapValidator(_through_the_day)] | None = Field(
        None,
        description="A date, which is included, or a time, which is not. The experiment is the one running then.",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.to and self.start > self.to:
            raise ValueError("`from` is later than `to`")
        return self

    def period(self) -> Period:
        given = {"start": self.start, "end": self.to}
        return Period(**{name: to_micros(moment) for name, moment in given.items() if moment})
