"""What a request, a placement or a variant says about the list that it wants: its strategy and its rules."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, StrictBool, StringConstraints, model_validator

from store.domain import limits
from store.domain.conditions import Conditions, duration_seconds
from store.domain.dataset_settings import GoalName, SeenTypes
from store.domain.records import FeatureName, Id, Strict, check_text

StrategyName: TypeAlias = Literal[
    "for-you", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"
]
MAX_EVIDENCE = 10
ALL_FIELDS = "*"


class Boost(Strict):
    """Treats the items that pass a `filter` as `factor` times as likely, or all as their `feature` to a `power`."""

    filter: Conditions | None = None
    factor: float | None = Field(
        None, strict=True, ge=1 / limits.MAX_BOOST_FACTOR, le=limits.MAX_BOOST_FACTOR, description="Under 1 buries."
    )
    feature: FeatureName | None = Field(None, description="A number, such as a margin.")
    power: float | None = Field(None, strict=True, ge=-10, le=10, description="Under 0 favours the lowest.")
    name: Annotated[str, StringConstraints(min_length=1, max_length=100), AfterValidator(check_text)] | None = Field(
        None, description="What explanations call it."
    )

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = {name for name, value in self if value is not None} - {"name"}
        if given not in ({"filter", "factor"}, {"feature", "power"}):
            raise ValueError("a boost has a filter and a factor, or else a feature and a power")
        return self


class Pin(Strict):
    """Holds one item at one position."""

    item_id: Id
    position: int = Field(strict=True, ge=1, le=limits.MAX_OFFSET + limits.MAX_K, description="From 1, across pages.")


def _distinct_pins(pins: Sequence[Pin]) -> Sequence[Pin]:
    if len({pin.position for pin in pins}) < len(pins):
        raise ValueError("two pins have the same position")
    if len({pin.item_id for pin in pins}) < len(pins):
        raise ValueError("an item is pinned twice")
    return pins


def _window(text: str) -> str:
    if not duration_seconds(text):
        raise ValueError("a window must be longer than zero")
    return text


K = Annotated[int, Field(ge=1, le=limits.MAX_K, description="How many to return.")]
Offset = Annotated[int, Field(ge=0, le=limits.MAX_OFFSET, description="How many to skip.")]
MaxEvidence = Annotated[int, Field(ge=0, le=10**9, description="Smaller terms are folded into `other`.")]
Ids = Annotated[list[Id], Field(max_length=limits.MAX_IDS_IN_QUERY, fail_fast=True)]
FieldNames = Annotated[list[FeatureName], Field(max_length=limits.MAX_FIELDS, fail_fast=True)]
_Cart = Annotated[list[Id], Field(max_length=limits.MAX_ITEM_IDS, fail_fast=True)]
_Boosts = Annotated[list[Boost], Field(max_length=limits.MAX_BOOSTS, fail_fast=True)]
_Pins = Annotated[list[Pin], Field(max_length=limits.MAX_PINS, fail_fast=True), AfterValidator(_distinct_pins)]
_Cap = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_OFFSET + limits.MAX_K)]
_Caps = Annotated[dict[FeatureName, _Cap], Field(max_length=limits.MAX_CAPS)]


class ListRequest(Strict):
    """A list's strategy and rules. Only the fields that are given, and are not null, override a placement's."""

    strategy: StrategyName | None = Field(None, description="By default, `for-you`.")
    goal: GoalName | None = Field(None, description="What `for-you` aims at. By default, the dataset's setting.")
    item_ids: _Cart | None = Field(None, description="The product on the page, or the cart. They are never listed.")
    window: Annotated[str, AfterValidator(_window)] | None = Field(
        None, description="For `trending` and `new`: such as `24h` or `7d`."
    )
    k: K = 10
    offset: Offset = 0
    explain: StrictBool = False
    max_evidence: MaxEvidence = MAX_EVIDENCE
    fields: FieldNames | None = Field(None, description="Item features to return. `*` is all.")
    filter: Conditions | None = Field(None, description="Every key must hold. A list means any of.")
    boosts: _Boosts | None = None
    pins: _Pins | None = None
    caps: _Caps | None = Field(None, description="For a feature, the most items that may share one value of it.")
    candidates: Ids | None = Field(None, description="Rank these items only.")
    exclude: Ids | None = Field(None, description="Leave these items out, as well as those that the placement does.")
    include_seen: StrictBool = Field(False, description="Disliked items stay out even so.")
    seen_types: SeenTypes | None = Field(
        None, description="The event types that take an item out of the list. By default, the dataset's setting."
    )
    diversity: float = Field(0, ge=0, le=1, description="0 ranks by score alone; 1 for the most varied list.")
    explore: float = Field(0, ge=0, le=1, description="The share of places given to new and little-shown items.")
