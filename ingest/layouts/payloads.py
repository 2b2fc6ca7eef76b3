"""What the bodies of shops' webhooks share. A system's own file turns them into rows of its export."""

from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict, field_validator

from store.domain.records import check_text

Row: TypeAlias = dict[str, object]
"""A row of an export, by its headings. None is an empty cell."""


class Payload(BaseModel):
    """The fields that are read of a webhook's body. All others, such as names and addresses, are dropped."""

    model_config = ConfigDict(
        frozen=True, coerce_numbers_to_str=True, str_strip_whitespace=True, allow_inf_nan=False, defer_build=True
    )

    @field_validator("*")
    @classmethod
    def _is_storable(cls, value: Any) -> Any:
        for member in value if isinstance(value, tuple) else [value]:
            if isinstance(member, str):
                check_text(member)
            elif isinstance(member, int | float) and abs(member) >= 2**63:
                raise ValueError("a number must fit in 64 bits")
        return value


class Reference(Payload):
    """An order or a product, by its id. A deletion says no more than this."""

    id: int
