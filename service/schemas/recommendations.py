"""The requests for recommendations and scores. Their replies are in `service.recommender.replies`."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from solver.scoring.query import Query
from store.domain import limits
from store.domain.list_requests import Cart, Ids, ListRequest
from store.domain.records import FeatureChanges, Id, IdText, Strict, Timestamp, to_micros

AudienceSize = Annotated[int, Field(ge=1, le=limits.MAX_AUDIENCE, description="How many to return.")]


class _Timed(Strict):
    """A request that may name a time."""

    at: Timestamp | None = Field(
        None, description="The time of the request. No later event counts. By default, the dataset's clock."
    )

    def query_for(self, user_id: str | None) -> Query:
        return Query(user_id, at=None if self.at is None else to_micros(self.at) / 1e6)


class _AboutUser(_Timed):
    """What a request says of its one user."""

    user_id: Id | None = Field(None, description="Left out for an anonymous visitor.")
    history: Ids | None = Field(
        None, description="Items that the user has just had, oldest first. They count beside what is stored."
    )
    without: Ids | None = Field(None, description="Items whose stored events are left out, as if they never happened.")
    features: FeatureChanges | None = Field(None, description="Laid over the stored features, and not saved.")
    friends: Ids | None = Field(
        None, description="Beside the stored friends, each with a typical edge's weight. Unknown ids are passed over."
    )
    preview: StrictBool = Field(False, description="True keeps a placement's list from being logged as shown.")

    def as_query(self) -> Query:
        at = self.query_for(None).at
        return Query(self.user_id, self.history or (), self.friends or (), self.features or {}, self.without or (), at)


class PlacedRequest(ListRequest):
    """A request for lists, which may name a placement."""

    placement: IdText | None = Field(None, description="The name of a saved request, which these fields override.")


class RecommendationRequest(_AboutUser, PlacedRequest):
    """A request for one user's list."""


class PageRequest(_AboutUser):
    """A request for all the lists of one page."""

    item_ids: Cart | None = Field(None, description="The product on the page, or the cart, unless a shelf has its own.")
    shelves: list[PlacedRequest] = Field(
        min_length=1, max_length=limits.MAX_SHELVES, fail_fast=True, description="An earlier one has the first choice."
    )
    exclude: Ids | None = Field(None, description="What the page shows already. No shelf lists these products.")
    used_anchors: Cart | None = Field(None, description="The anchors of the `because` shelves that it shows already.")


class BatchRequest(_Timed, PlacedRequest):
    """A request for a list for each of several stored users."""

    user_ids: list[Id] = Field(max_length=limits.MAX_BATCH_USERS, fail_fast=True)
    log: StrictBool = Field(False, description="Log a placement's lists as shown.")


class ExportRequest(_Timed, PlacedRequest):
    """A request for a file of lists."""

    user_ids: Ids | None = Field(None, description="By default, every user.")
    log: StrictBool = Field(False, description="Log a placement's lists as shown.")
    format: Literal["csv", "jsonl", "parquet"] = "csv"


class SimilarItemsRequest(ListRequest):
    """A request for the items that are most like one."""

    item_id: IdText


class Pair(Strict):
    """A user and an item to be scored."""

    user_id: Id
    item_id: Id
