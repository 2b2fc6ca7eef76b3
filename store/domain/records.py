"""Record types and their validation. Files are checked by the same rules as requests."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StringConstraints,
    ValidationInfo,
    field_validator,
)

from store.domain import limits

FeatureValue: TypeAlias = str | bool | int | float | list[str] | list[float]
Features: TypeAlias = dict[str, FeatureValue]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NO_TIMESTAMP = -(2**62)
"""Stands for a missing timestamp, which is part of an interaction's key and so cannot be NULL."""
ANONYMOUS_PREFIX = "anon:"
"""Begins the id of a visitor who has not signed in."""
TYPED_HEADING = re.compile(r":(token|float)(_seq)?$")
"""The type that RecBole writes after a column's name, which is no part of the feature's name."""
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def check_text(text: str) -> str:
    if _UNSTORABLE.search(text):
        raise ValueError("text may not hold a NUL character or a lone surrogate")
    return text


def check_feature(value: Any) -> FeatureValue | None:
    """Return a feature value unchanged, or raise ValueError with what is wrong with it."""
    if isinstance(value, list):
        if len(value) > limits.MAX_LIST_LENGTH:
            raise ValueError(f"a list may hold at most {limits.MAX_LIST_LENGTH} values")
        types = set(map(type, value))
        if not (types <= {str} or types <= {int, float}):
            raise ValueError("a list must hold only strings or only numbers")
        for member in value:
            check_feature(member)
    elif isinstance(value, str):
        if len(check_text(value)) > limits.MAX_FEATURE_TEXT_LENGTH:
            raise ValueError(f"text may be at most {limits.MAX_FEATURE_TEXT_LENGTH} characters long")
    elif isinstance(value, int | float):
        if not abs(value) <= limits.MAX_MAGNITUDE:
            raise ValueError(f"a number must be finite and at most {limits.MAX_MAGNITUDE:g} in size")
    elif value is not None:
        raise ValueError("a feature is a string, a number, a boolean, a list of strings or a list of numbers")
    return value


def to_micros(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1)


def from_micros(micros: int) -> datetime:
    return EPOCH + timedelta(microseconds=micros)


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    except OverflowError:
        raise ValueError("the time lies outside the years 1 to 9999") from None


def _compact_date(value: Any) -> Any:
    """ISO 8601 may be written without dashes, and would then pass for epoch seconds in 1970."""
    if isinstance(value, str) and re.match(r"\d{8}($|T)", value):
        with suppress(ValueError):
            return datetime.fromisoformat(value)
    return value


def _currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError("give the three letters of an ISO 4217 code, such as EUR")
    return text.upper()


def _integer_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _text(shortest: int, longest: int) -> StringConstraints:
    return StringConstraints(min_length=shortest, max_length=longest)


IdText = Annotated[str, _text(1, limits.MAX_ID_LENGTH), AfterValidator(check_text)]
Id = Annotated[IdText, BeforeValidator(_integer_as_text, json_schema_input_type=IdText | int)]
EventType = Annotated[str, _text(0, limits.MAX_TYPE_LENGTH), AfterValidator(check_text)]
Title = Annotated[str, _text(0, limits.MAX_TITLE_LENGTH), AfterValidator(check_text)]
QueryText = Annotated[str, _text(0, limits.MAX_QUERY_LENGTH), AfterValidator(check_text)]
FeatureName = Annotated[str, _text(1, limits.MAX_FEATURE_NAME_LENGTH), AfterValidator(check_text)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Timestamp = Annotated[datetime, BeforeValidator(_compact_date), AfterValidator(_in_utc)]
Currency = Annotated[str, AfterValidator(_currency_code), Field(json_schema_extra={"pattern": "^[A-Za-z]{3}$"})]
FeatureChange = Annotated[Any, PlainValidator(check_feature, json_schema_input_type=FeatureValue | None)]
FeatureChanges = Annotated[dict[FeatureName, FeatureChange], Field(max_length=limits.MAX_FEATURES)]


class Strict(BaseModel):
    """A frozen model that refuses unknown fields, so that a misspelt one is not silently dropped."""

    model_config = ConfigDict(extra="forbid", frozen=True)


_Model = TypeVar("_Model", bound=BaseModel)


def read_stored(model: type[_Model], stored: str) -> _Model:
    """Parse JSON from the database, less any fields that a later release has stored during an upgrade."""
    return model.model_validate_json(stored, extra="ignore")


class Interaction(Strict):
    """One event between a user and an item, such as a view, a purchase or a rating."""

    user_id: Id
    item_id: Id
    type: EventType | None = Field(
        None, description="It is kept as it is spelt, and matches whatever its case and punctuation."
    )
    weight: Number | None = Field(
        None,
        description="Multiplies the weight of the event's type. For a purchase or a refund it is the quantity. A "
        "refund cancels that many, in its own basket first, and with no weight the whole of the latest "
        "purchase. A purchase of 0 was given back, and one below 0 is a refund. Below 0, any other "
        "event is a dislike.",
    )
    rating: Number | None = Field(None, description="For the rating models, and for the setting `min_rating`.")
    timestamp: Timestamp | None = Field(
        None,
        description="ISO 8601, or epoch seconds or milliseconds. By default, the time of its arrival. A user's "
        "untimed events in one request share that time, as a basket.",
    )
    basket_id: Id | None = Field(
        None, description="The order that it belongs to. Lines of one item in one order add up."
    )
    revenue: Number | None = Field(
        None,
        description="What was paid for the whole line, for reports. No model learns from it. It counts on a purchase"
        " or a `have`, and never on a look or a want. A refund takes off its own, whatever its sign, "
        "down to zero. With none, or in another currency, it takes off its quantity's share. It goes "
        "against the purchase with its `basket_id`, whichever arrives first, or else against the latest "
        "before it.",
    )
    recommendation_id: Id | None = Field(
        None,
        description="That of the list which led to it, for reports. It counts only if that list showed this product "
        "to this user. Their later events on the product are credited to the list that a look, want, "
        "have or purchase last named. The order of arrival does not matter, and a deleted event or item "
        "takes its credit with it.",
    )
    event_id: Id | None = Field(None, description="For one user, item and type, events with one id are one event.")
    currency: Currency | None = Field(
        None, description="That of `revenue`, as its ISO 4217 code. No sum is made across currencies."
    )
    own_only: StrictBool | None = Field(
        None,
        description="It counts for its own user and in reports, and for nobody else's lists. A merge clears it. A "
        "retry that does not name it keeps it.",
    )
    query: QueryText | None = Field(
        None, description="The search that led to it. By default, that of the list that it names."
    )


class WhichInteractions(Strict):
    """A filter on interactions. Every field that is given must match."""

    user_id: IdText | None = None
    item_id: IdText | None = None
    type: EventType | None = Field(None, description="Its case and punctuation do not matter.")
    timestamp: Timestamp | None = None
    event_id: IdText | None = None


class User(Strict):
    """A user to create or update. Only the fields and features that are named change."""

    user_id: Id
    ignored: StrictBool | None = Field(None, description="For staff and robots, who get lists but teach nothing.")
    features: FeatureChanges = Field(
        {}, description="Null removes a feature. A category that only one user has is not learned from."
    )


class Item(Strict):
    """An item to create or update. Only the fields and features that are named change."""

    item_id: Id
    title: Title | None = Field(None, description="Null or the empty string removes the title.")
    hidden: StrictBool | None = Field(
        None,
        description="A hidden item is never listed. It still informs taste, and may be named as evidence, though "
        "never to a public key.",
    )
    available: StrictBool | None = Field(None, description="False is out of stock: not listed, but it takes events.")
    parent_id: Id | None = Field(
        None,
        description="The product of which it is a size or a colour. Null removes it. A child takes the title and "
        "features that it lacks from its parent, which is never listed itself. A change counts at once,"
        " for past events too. Parents may have parents, four deep.",
    )
    available_from: Timestamp | None = Field(None, description="It is not listed before this. Null removes it.")
    available_until: Timestamp | None = Field(None, description="It is not listed from this on. Null removes it.")
    described: StrictBool = Field(True, description="False for an id that only events know, as an export may say.")
    features: FeatureChanges = Field(
        {},
        description="Null removes a feature. A category that only one item has is not learned from. Free text "
        "counts as words.",
    )

    @field_validator("available_until")
    @classmethod
    def _ends_after_start(cls, end: datetime | None, known: ValidationInfo) -> datetime | None:
        start = known.data.get("available_from")
        if start and end and end <= start:
            raise ValueError("must be later than available_from, or the item is never listed")
        return end


class Edge(Strict):
    """An undirected edge between two users or two items."""

    source: Id
    target: Id
    weight: Annotated[Number, Field(gt=0)] | None = None

    @field_validator("target")
    @classmethod
    def _joins_two(cls, target: str, known: ValidationInfo) -> str:
        if target == known.data.get("source"):
            raise ValueError("an edge must join two different ids")
        return target
