"""Request and reply schemas for placements."""

from typing import Self

from pydantic import BaseModel

from store.domain.list_requests import ListRequest
from store.domain.placements import Placement, Variant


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
