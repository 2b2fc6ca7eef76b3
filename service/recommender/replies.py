"""The replies that the recommender gives. They are plain dictionaries at run time, and the OpenAPI schema's types."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict


class EvidenceLine(TypedDict):
    """One line of an explanation's evidence: a cause, and what it adds to the score."""

    kind: Annotated[
        Literal["item", "friend", "feature", "baseline", "other", "rule"],
        Field(
            description="`item` is one of the user's history or of `item_ids`. `friend` is all friends together, or "
            "with `name_friends` one of them. `baseline` is the trend, and what any user would get. `other`"
            " sums the causes that are not listed."
        ),
    ]
    id: Annotated[
        str | None,
        Field(
            description="The item, the friend, a feature such as `country=NO`, or a boost's name. Null where a public "
            "key may not know it."
        ),
    ]
    title: NotRequired[str | None]
    signal: NotRequired[Annotated[str | None, Field(description="The signal that leads in this line.")]]
    contribution: float


class GroupNames(TypedDict):
    """The groups that the components speak of."""

    user: str
    item: str


class Fact(TypedDict):
    """A count of users behind what a summary says of other people. It may lag, but is never too high."""

    kind: Annotated[
        Literal["followed", "together", "trending", "popular", "searched"],
        Field(
            description="`followed`: of the `of` users who had `item_id`, `users` had this later. `together`: `users`"
            " had both in one basket. `trending` and `popular`: `users` had it, in `window` if there is one."
            " `searched`: `users` chose it after a query of the same words, in any order and form."
        ),
    ]
    item_id: NotRequired[str]
    users: Annotated[
        int,
        Field(
            description='At least 3. It goes by the summary\'s verb, so "bought" counts no view or refunded purchase. '
            "`together` reads an item's newest 1,000 baskets. Past two million pairs of user and item, the "
            "other kinds count a random share of the users."
        ),
    ]
    of: NotRequired[int]
    window: NotRequired[str]


class Explanation(TypedDict):
    """Why an item has its score."""

    summary: str
    facts: list[Fact]
    groups: GroupNames
    signals: Annotated[dict[str, float], Field(description="What each signal adds. They sum to the score.")]
    components: Annotated[dict[str, float], Field(description="Nine parts that sum to the score.")]
    evidence: NotRequired[
        Annotated[
            list[EvidenceLine] | None, Field(description="Causes that sum to the score, where the model has them.")
        ]
    ]


class ItemScore(TypedDict):
    """An item with its score."""

    item_id: str
    title: str | None
    score: float
    parent_id: NotRequired[Annotated[str, Field(description="The item's parent, if it is a size or a colour.")]]


class ScoredItem(ItemScore):
    """An item with its score, and its explanation and features if they were asked for."""

    explanation: NotRequired[Explanation | None]
    features: NotRequired[Annotated[dict[str, Any], Field(description="Those of `fields` that the item has.")]]


class RecommendedItem(ScoredItem):
    """An item of a list, which a rule may have placed."""

    pinned: NotRequired[Annotated[bool, Field(description="True if a pin holds it here.")]]
    promoted: NotRequired[bool]
    explored: NotRequired[Annotated[bool, Field(description="True if `explore` gave it this place.")]]


class ItemGroup(TypedDict):
    """One value of the feature that a list is grouped by, with its items. It has the score of the first."""

    value: str | bool | float
    score: float
    items: list[RecommendedItem]


class Anchor(TypedDict):
    """The user's product that a `because` list goes with."""

    item_id: str
    title: str | None
    heading: Annotated[str, Field(description="Such as: Because you bought Trekking tent")]


class Sourced(TypedDict):
    """Where an answer came from. The source is `popular` when nothing personal counts."""

    model_version: Annotated[
        int | None,
        Field(
            description="The version that answered. If a new one takes over five seconds to load, the one before "
            "answers meanwhile."
        ),
    ]
    source: Literal["model", "popular"]


class Recommendations(Sourced):
    """One user's list, best first."""

    user_id: str | None
    items: list[RecommendedItem]
    groups: NotRequired[Annotated[list[ItemGroup], Field(description="With `group_by`. `items` has them end to end.")]]
    facets: NotRequired[
        Annotated[dict[str, dict[str, int]], Field(description="For each feature, its values' counts of products.")]
    ]
    anchor: NotRequired[Annotated[Anchor | None, Field(description="For `because`. Null if the user has none.")]]
    recommendation_id: NotRequired[Annotated[str | None, Field(description="For a placement. Send it with events.")]]
    variant: NotRequired[Annotated[str | None, Field(description="For a placement, the user's variant.")]]
    warnings: NotRequired[list[str]]


class BatchReply(TypedDict):
    """A list for each user that was named, in their order."""

    results: list[Recommendations]


class PageReply(TypedDict):
    """A list for each shelf that was named, in their order. No product is in two of them."""

    shelves: list[Recommendations]


class ExplainedScore(ItemScore, Sourced):
    """One user's score for one item, with its explanation."""

    user_id: str
    explanation: Explanation


class SimilarItems(Sourced):
    """The items that are most like one item."""

    item_id: str
    items: list[ScoredItem]
    warnings: NotRequired[list[str]]


class ScoredUser(TypedDict):
    """A user with a score."""

    user_id: str
    score: float


class SimilarUsers(TypedDict):
    """The users whose taste is most like one user's."""

    user_id: str
    model_version: int | None
    users: list[ScoredUser]


class Audience(TypedDict):
    """The users who are most likely to want one item."""

    item_id: str
    model_version: int | None
    users: list[ScoredUser]


class Predictions(TypedDict):
    """A score for each pair that was named, in their order."""

    model_version: int | None
    scores: list[float]


class CompletedValue(TypedDict):
    """A feature's value, as it was supplied or as it is inferred."""

    value: Any
    inferred: bool
    confidence: NotRequired[float | None]


class Completions(TypedDict):
    """A user's or an item's features, with the gaps filled."""

    model_version: int | None
    features: dict[str, CompletedValue]
