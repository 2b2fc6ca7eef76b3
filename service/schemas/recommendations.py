"""The requests for recommendations and scores. Their replies are in `service.recommender.replies`."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictBool

from service.recommender.explanations import MAX_EVIDENCE
from store.domain import limits
from store.domain.dataset_settings import SeenTypes
from store.domain.records import FeatureChanges, FeatureName, Id, Strict, Timestamp, check_feature
from store.features.columns import is_number

Scalar = str | bool | float
Bounds = dict[Literal["gt", "gte", "lt", "lte"], str | float]


def _check_condition(condition: Any) -> Any:
    values = condition if isinstance(condition, list) else [condition]
    if isinstance(condition, dict):
        values = list(condition.values())
        if not condition or set(condition) - {"gt", "gte", "lt", "lte"}:
            raise ValueError("bounds are named gt, gte, lt or lte")
        if not (all(map(is_number, values)) or all(isinstance(value, str) for value in values)):
            raise ValueError("bounds must be all numbers or all strings")
    if len(values) > limits.MAX_LIST_LENGTH:
        raise ValueError(f"a list may hold at most {limits.MAX_LIST_LENGTH} values")
    if not all(isinstance(value, str | int | float) for value in values):
        raise ValueError('a condition is a value, a list of values, or bounds such as {"gte": 1990}')
    for value in values:
        check_feature(value)
    return condition


Condition = Annotated[Any, PlainValidator(_check_condition, json_schema_input_type=Scalar | list[Scalar] | Bounds)]
Conditions = Annotated[dict[FeatureName, Condition], Field(max_length=limits.MAX_FILTER_KEYS)]
Ids = Annotated[list[Id], Field(max_length=limits.MAX_IDS_IN_QUERY, fail_fast=True)]
K = Annotated[int, Field(ge=1, le=limits.MAX_K, description="How many to return.")]
MaxEvidence = Annotated[int, Field(ge=0, le=10**9, description="Smaller terms are folded into `other`.")]
Diversity = Annotated[float, Field(ge=0, le=1, description="0 ranks by score alone; 1 for the most varied list.")]
SEEN_TYPES = "The event types that take an item out of the list. By default, the dataset's setting."
AT = "The time of the request. No later event counts. By default, the dataset's clock."


class RecommendationRequest(Strict):
    """A request for one user's list."""

    user_id: Id | None = None
    history: Ids | None = Field(
        None, description="Items that the user has just had, oldest first. They count beside what is stored."
    )
    without: Ids | None = Field(None, description="Items whose stored events are left out, as if they never happened.")
    features: FeatureChanges | None = Field(None, description="Laid over the stored features, and not saved.")
    friends: Ids | None = None
    k: K = 10
    explain: StrictBool = False
    max_evidence: MaxEvidence = MAX_EVIDENCE
    candidates: Ids | None = Field(None, description="Rank these items only.")
    exclude: Ids | None = None
    filter: Conditions | None = Field(None, description="Every key must hold. A list means any of.")
    include_seen: StrictBool = Field(False, description="Disliked items stay out even so.")
    diversity: Diversity = 0
    seen_types: SeenTypes | None = Field(None, description=SEEN_TYPES)
    at: Timestamp | None = Field(None, description=AT)


class BatchRequest(Strict):
    """A request for a list for each of several stored users."""

    user_ids: list[Id] = Field(max_length=limits.MAX_BATCH_USERS, fail_fast=True)
    k: K = 10
    explain: StrictBool = False
    max_evidence: MaxEvidence = MAX_EVIDENCE
    filter: Conditions | None = None
    diversity: Diversity = 0
    seen_types: SeenTypes | None = Field(None, description=SEEN_TYPES)
    at: Timestamp | None = Field(None, description=AT)


class Pair(Strict):
    """A user and an item to be scored."""

    user_id: Id
    item_id: Id
