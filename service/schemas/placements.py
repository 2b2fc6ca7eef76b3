"""Request and reply schemas for placements."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from store.domain.placements import METRIC, Metric, Placement, PlacementRequest, Variant, VariantName
from store.domain.records import Currency, Strict, Timestamp, to_micros
from store.impressions.counts import Period


class StoredPlacement(BaseModel):
    """A placement, whose requests hold only the fields that were given."""

    name: str
    request: PlacementRequest
    public: bool
    variants: list[Variant]
    metric: Metric | None = Field(None, description=f"{METRIC} Absent if none was given.")
    warnings: list[str] = Field([], description="Only on saving: the rules that no item passes, or that do nothing.")

    @classmethod
    def of(cls, placement: Placement, warnings: Sequence[str] = ()) -> Self:
        given = vars(placement) | {"request": placement.whole_request, "warnings": warnings or None}
        fields = {name: value for name in cls.model_fields if (value := given[name]) is not None}
        return cls(**fields)


class PlacementList(BaseModel):
    """A dataset's placements."""

    placements: list[StoredPlacement]


class Adoption(Strict):
    """The variant that every user is to get."""

    variant: VariantName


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
    currency: Currency | None = Field(None, description="Whose revenue counts. By default, that of most payments.")
    recount: bool = Field(False, description="Count from the rows alone, as a check. It is slower, and the same.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.to and self.start > self.to:
            raise ValueError("`from` is later than `to`")
        return self

    def period(self) -> Period:
        given = {"start": self.start, "end": self.to}
        return Period(**{name: to_micros(moment) for name, moment in given.items() if moment})
