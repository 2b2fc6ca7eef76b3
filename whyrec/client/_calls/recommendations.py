"""Recommendations, explanations, neighbours, predictions and completions."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from whyrec.client._batches import Frame, bodies, rows_of
from whyrec.client._encoding import Id, decode, given, id_list
from whyrec.client._methods import Calls, call
from whyrec.client.results import Completions, ExplainedScore, Recommendations, SimilarItems, SimilarUsers

MAX_USERS = 1_000
MAX_ITEMS = 10_000


class RecommendationCalls(Calls):
    """The client's methods for recommendations and other queries of a model."""

    @call
    async def recommend(
        self,
        user_id: Id | None = None,
        k: int = 10,
        *,
        explain: bool = False,
        max_evidence: int | None = None,
        history: Iterable[Id] | None = None,
        without: Iterable[Id] | None = None,
        features: Mapping[str, Any] | None = None,
        friends: Iterable[Id] | None = None,
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] | None = None,
        filter: Mapping[str, Any] | None = None,
        include_seen: bool = False,
        diversity: float = 0,
        seen_types: Iterable[str] | None = None,
        at: datetime | str | float | None = None,
    ) -> Recommendations:
        """The best items for a stored or anonymous user. What is said of the user here is not saved."""
        body = given(
            user_id=user_id,
            k=k,
            explain=explain,
            max_evidence=max_evidence,
            history=id_list(history),
            without=id_list(without),
            features=features,
            friends=id_list(friends),
            candidates=id_list(candidates),
            exclude=id_list(exclude),
            filter=filter,
            include_seen=include_seen,
            diversity=diversity,
            seen_types=id_list(seen_types),
            at=at,
        )
        return await self._session.post(Recommendations, "/recommendations", body)

    @call
    async def recommend_batch(
        self,
        user_ids: Iterable[Id],
        k: int = 10,
        *,
        explain: bool = False,
        max_evidence: int | None = None,
        filter: Mapping[str, Any] | None = None,
        diversity: float = 0,
        seen_types: Iterable[str] | None = None,
        at: datetime | str | float | None = None,
    ) -> list[Recommendations]:
        """One result for each of any number of users, in their order."""
        options = given(
            k=k,
            explain=explain,
            max_evidence=max_evidence,
            filter=filter,
            diversity=diversity,
            seen_types=id_list(seen_types),
            at=at,
        )
        users = id_list(user_ids) or []
        step = min(MAX_USERS, MAX_ITEMS // max(k, 1)) or 1
        results = []
        for start in range(0, len(users), step):
            body = options | {"user_ids": users[start : start + step]}
            reply = await self._session.post(dict, "/recommendations/batch", body)
            results += decode(list[Recommendations], reply["results"])
        return results

    @call
    async def explain(self, user_id: Id, item_id: Id, *, max_evidence: int | None = None) -> ExplainedScore:
        """Split one user's score for one item into signals, components and evidence."""
        query = {"user_id": user_id, "item_id": item_id, "max_evidence": max_evidence}
        return await self._session.get(ExplainedScore, "/explanations", **query)

    @call
    async def similar_items(self, item_id: Id, k: int = 10) -> SimilarItems:
        """The items that are most like one: in who has them, and in their text."""
        return await self._session.get(SimilarItems, "/similar-items", item_id=item_id, k=k)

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


def _pair(pair: Any) -> dict[str, Any]:
    user_id, item_id = (pair.get("user_id"), pair.get("item_id")) if isinstance(pair, Mapping) else pair
    return given(user_id=user_id, item_id=item_id)
