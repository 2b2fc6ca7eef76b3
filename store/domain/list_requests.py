"""What a request, a placement or a variant says about the list that it wants: its strategy and its rules."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StringConstraints,
    TypeAdapter,
    WrapValidator,
    model_validator,
)

from store.domain import limits
from store.domain.conditions import Conditions, Filter, duration_seconds
from store.domain.dataset_settings import GoalName, SeenTypes
from store.domain.records import FeatureName, Id, Number, QueryText, Strict, check_text

StrategyName: TypeAlias = Literal[
    "for-you", "search", "because", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"
]
MAX_EVIDENCE = 10
ALL_FIELDS = "*"


class Boost(Strict):
    """Treats the items that pass a `filter` as `factor` times as likely, or all as their `feature` to a `power`."""

    filter: Conditions | None = None
    factor: float | None = Field(
        None, strict=True, ge=1 / limits.MAX_BOOST_FACTOR, le=limits.MAX_BOOST_FACTOR, description="Under 1 buries."
    )
    feature: FeatureName | None = Field(
        None,
        description="A number, such as a margin. An item that lacks it counts as the median one, and one at 0 or "
        "below as the lowest. A product has the highest of its children's numbers, unless it is a "
        "price.",
    )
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


class Promotion(Strict):
    """Keeps a share of the places, evenly spread, for the best items that pass a filter."""

    filter: Conditions
    share: float = Field(strict=True, gt=0, le=1, description="0.2 is every fifth place.")


def _within_the_list(promotions: Sequence[Promotion]) -> Sequence[Promotion]:
    if (total := round(sum(promotion.share for promotion in promotions), 9)) > 1:
        raise ValueError(f"the shares add up to {total:g}, and may add up to 1 at most")
    return promotions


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
Cart = Annotated[list[Id], Field(max_length=limits.MAX_ITEM_IDS, fail_fast=True)]
_Boosts = Annotated[list[Boost], Field(max_length=limits.MAX_BOOSTS, fail_fast=True)]
_Pins = Annotated[list[Pin], Field(max_length=limits.MAX_PINS, fail_fast=True), AfterValidator(_distinct_pins)]
_Promotions = Annotated[
    list[Promotion], Field(max_length=limits.MAX_PROMOTIONS, fail_fast=True), AfterValidator(_within_the_list)
]
_Facets = Annotated[list[FeatureName], Field(max_length=limits.MAX_FACETS, fail_fast=True)]
_Scores = Annotated[dict[Id, Number], Field(max_length=limits.MAX_SCORED_CANDIDATES)]
_IDS, _SCORES = TypeAdapter[Any](Ids), TypeAdapter[Any](_Scores)
# A plain union would report every fault twice, once for each form.
_Candidates = Annotated[
    Ids | _Scores, WrapValidator(lambda given, _: (_SCORES if isinstance(given, dict) else _IDS).validate_python(given))
]
_Cap = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_OFFSET + limits.MAX_K)]
_Caps = Annotated[dict[FeatureName, _Cap], Field(max_length=limits.MAX_CAPS)]


class ListRequest(Strict):
    """A list's strategy and rules. Only the fields that are given, and are not null, override a placement's."""

    strategy: StrategyName | None = Field(None, description="By default `for-you`, or with a `query`, `search`.")
    query: QueryText | None = Field(
        None, description="The words to search for. It narrows any other strategy's list to the items that match."
    )
    goal: GoalName | None = Field(None, description="What `for-you` aims at. By default, the dataset's setting.")
    item_ids: Cart | None = Field(
        None,
        description="The product on the page, or the cart. They are never listed. For an unknown product, the list "
        "is of popular items and has a warning.",
    )
    window: Annotated[str, AfterValidator(_window)] | None = Field(
        None,
        description="For `trending` and `new`: a number with `s`, `m`, `h`, `d`, `w` or `y`, such as `24h`. It ends"
        " at the dataset's clock.",
    )
    k: K = 10
    offset: Offset = Field(
        0,
        description="How many to skip. With unchanged data, the pages join into one list, except under `diversity` "
        "and `explore`.",
    )
    explain: StrictBool = Field(
        False, description="Give each item a summary, and its score's signals, components and evidence."
    )
    max_evidence: MaxEvidence = MAX_EVIDENCE
    fields: FieldNames | None = Field(
        None,
        description="Item features to return, under `features`. `*` is all, which a public placement refuses. `image` "
        "and `url` are also found under the names that Shopify, WooCommerce and Google's feeds give them.",
    )
    filter: Conditions | None = Field(
        None,
        description='Every key must hold. A list means any of. `7` equals `"7"`, and `true` matches `yes`. A date '
        "is ISO 8601, `1 March 2025`, `01.03.2025` or an epoch number. As a bound it may be such as "
        "`now-30d`, where now is the wall clock or `at`.",
    )
    boosts: _Boosts | None = Field(
        None,
        description="Each adds ln(`factor`), or `power` × ln(`feature`), to the score. That suits scores which are "
        "log-odds. Against a rating or a share of users, a boost weighs far more.",
    )
    pins: _Pins | None = Field(
        None,
        description="A pin is shown even if the user has seen it, or the strategy would not list it. It is passed "
        "over if it is hidden, disliked, excluded or filtered out, and a sibling is then tried. It "
        "counts towards a cap, but no cap removes it. Past the end of a short list it comes last.",
    )
    promotions: _Promotions | None = None
    group_by: FeatureName | None = Field(
        None, description="A feature, such as `brand`. The reply's `groups` are its `k` best values."
    )
    group_size: int = Field(4, ge=1, le=limits.MAX_GROUP_SIZE, description="The most items in each group.")
    caps: _Caps | None = Field(
        None,
        description="For a feature, the most items that may share one value of it. An item counts towards each of "
        "its values, and one with none is not capped. A product counts once, and another of its "
        "children is tried before it is passed over.",
    )
    facets: _Facets | None = Field(None, description="Features whose values to count, over all that may be listed.")
    candidates: _Candidates | None = Field(
        None,
        description="Rank these items only. A parent allows all its children, and a child only itself. As an "
        "object, it gives each a score to add to its own, as the signal `query`.",
    )
    exclude: Ids | None = Field(None, description="Leave these items out, as well as those that the placement does.")
    include_seen: StrictBool = Field(False, description="Let the user's own items in. Disliked items stay out even so.")
    seen_types: SeenTypes | None = Field(
        None, description="The event types that take an item out of the list. By default, the dataset's setting."
    )
    diversity: float = Field(
        0,
        ge=0,
        le=1,
        description="0 ranks by score alone; 1 for the most varied list. It reorders the best 10 × `k` items, at "
        "least 100 and at most 2,000. Scores do not change.",
    )
    explore: float = Field(
        0,
        ge=0,
        le=1,
        description="The share of places given to new and little-shown items. They take the places of the page's "
        "weakest items, within the filters and caps.",
    )
    fatigue: float | None = Field(
        None,
        ge=0,
        le=1,
        description="How far to sink what the user passed over on earlier visits. 1 is the strength that was learned,"
        " and is the default of a new placement.",
    )

    @property
    def has_fixed_order(self) -> bool:
        """Whether it asks for a list whose order has a meaning of its own, which fatigue by default leaves alone."""
        return self.strategy in ("recently-seen", "search") or self.query is not None


_LIST_FIELDS = frozenset(ListRequest.model_fields)


class Layered(NamedTuple):
    """The fields that some requests give between them, and the filter of each that has one."""

    fields: dict[str, Any]
    filters: list[Filter]


def layered(layers: Sequence[ListRequest]) -> Layered:
    """Lay each request over those before it. Its fields override theirs, but filters and `exclude` add up.

    One that changes the strategy drops the earlier fields that do not suit it.
    """
    fields: dict[str, Any] = {}
    filters: list[Filter] = []
    for number, layer in enumerate(layers):
        names = layer.model_fields_set & _LIST_FIELDS
        given = {name: value for name in names if (value := getattr(layer, name)) is not None}
        if conditions := given.pop("filter", None):
            filters.append(conditions)
        if "exclude" in given:
            given["exclude"] = list(dict.fromkeys([*fields.get("exclude", ()), *given["exclude"]]))
        if layer.strategy not in (None, "trending", "new"):
            fields.pop("window", None)
        if layer.has_fixed_order and not any(earlier.has_fixed_order for earlier in layers[:number]):
            fields.pop("fatigue", None)
        fields |= given
    return Layered(fields, filters)
