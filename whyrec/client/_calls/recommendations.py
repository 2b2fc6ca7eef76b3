"""Recommendations, explanations, neighbours, predictions and completions."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from whyrec.client._batches import Frame, bodies, rows_of
from whyrec.client._encoding import Id, as_json, decode, given, id_list, keywords
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Audience, Completions, ExplainedScore, Recommendations, SimilarItems, SimilarUsers
from whyrec.client.rules import ListOptions, PageOptions, RecommendOptions, Shelf, SimilarOptions

MAX_USERS = 1_000
MAX_ITEMS = 10_000
_PLACEMENT_K = 1_000
"""The longest list that a placement may ask for."""
_GROUP_SIZE = 4


class RecommendationCalls(Calls):
    """The client's methods for recommendations and other queries of a model."""

    @call
    async def recommend(
        self, user_id: Id | None = None, k: int | None = None, **options: Unpack[RecommendOptions]
    ) -> Recommendations:
        """The best items for a stored or anonymous user. What is said of the user here is not saved.

        What is left out comes from the placement, or else is the API's default, such as 10 for `k`.
        """
        body = keywords(RecommendOptions, options) | given(user_id=user_id, k=k)
        return await self._session.post(Recommendations, "/recommendations", body)

    @call
    async def recommend_page(
        self, user_id: Id | None, shelves: Iterable[Shelf], **options: Unpack[PageOptions]
    ) -> list[Recommendations]:
        """A list for each shelf of one page, with no product twice. An earlier shelf has the first choice."""
        body = keywords(PageOptions, options) | given(user_id=user_id)
        body["shelves"] = [keywords(Shelf, shelf) for shelf in shelves]
        reply = await self._session.post(dict, "/pages", body)
        return decode(list[Recommendations], reply["shelves"])

    @call
    async def recommend_batch(
        self, user_ids: Iterable[Id], k: int | None = None, *, log: bool | None = None, **options: Unpack[ListOptions]
    ) -> list[Recommendations]:
        """One result for each of any number of users, in their order. `log` logs a placement's lists as shown."""
        fields = keywords(ListOptions, options) | given(k=k, log=log)
        users = id_list(user_ids) or []
        length = (k or 10) * (options.get("group_size") or _GROUP_SIZE if options.get("group_by") else 1)
        depth = (options.get("offset") or 0) + (_PLACEMENT_K if options.get("placement") and not k else length)
        step = min(MAX_USERS, MAX_ITEMS // max(depth, 1)) or 1
        results = []
        for start in range(0, len(users), step):
            body = fields | {"user_ids": users[start : start + step]}
            reply = await self._session.post(dict, "/recommendations/batch", body, idempotent=not log)
            results += decode(list[Recommendations], reply["results"])
        return results

    @call
    async def explain(self, user_id: Id, item_id: Id, *, max_evidence: int | None = None) -> ExplainedScore:
        """Split one user's score for one item into signals, components and evidence."""
        query = {"user_id": user_id, "item_id": item_id, "max_evidence": max_evidence}
        return await self._session.get(ExplainedScore, "/explanations", **query)

    @call
    async def similar_items(self, item_id: Id, k: int = 10, **options: Unpack[SimilarOptions]) -> SimilarItems:
        """The items that are most like one: in who has them, and in their text."""
        fields = keywords(SimilarOptions, options)
        query = {name: _in_query(value) for name, value in fields.items()}
        return await self._session.get(SimilarItems, "/similar-items", item_id=item_id, k=k, **query)

    @call
    async def audience(self, item_id: Id, k: int = 10) -> Audience:
        """The users who are most likely to want an item, less those who have it."""
        request = Request("GET", f"{self._session.root}/audiences", {"item_id": item_id, "k": k}, no_read_timeout=True)
        return decode(Audience, await self._session.json(request))

    @call
    async def similar_users(self, user_id: Id, k: int = 10) -> SimilarUsers:
        """The users of most similar taste."""
        return await self._session.get(SimilarUsers, "/similar-users", user_id=user_id, k=k)

    @call
    async def predict(self, pairs: Iterable[tuple[Id, Id] | Mapping[str, Any]] | Frame) -> list[float]:
        """Score any number of pairs of user and item. A rating model gives ratings."""
        scores = []
        for body in bodies(map(_pair, rows_of(pairs))):
            scores += (await self._session.post(dict, "/predictions", body))["scores"]
        return scores

    @call
    async def complete(self, *, user_id: Id | None = None, item_id: Id | None = None) -> Completions:
        """A user's or an item's features, with the gaps that a `joint-completion` model can fill."""
        return await self._session.get(Completions, "/completions", user_id=user_id, item_id=item_id)


def _in_query(value: Any) -> Any:
    """A query takes an object, or a list of them, as JSON."""
    members = value if isinstance(value, list) else [value]
    return as_json(value).decode() if any(isinstance(member, Mapping) for member in members) else value


def _pair(pair: Any) -> dict[str, Any]:
    user_id, item_id = (pair.get("user_id"), pair.get("item_id")) if isinstance(pair, Mapping) else pair
    return given(user_id=user_id, item_id=item_id)
