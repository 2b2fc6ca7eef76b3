"""Recommendations, explanations, neighbours, predictions and completions."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, Unpack

from whyrec.client._batches import Frame, bodies, rows_of
from whyrec.client._encoding import Id, as_json, decode, given, id_list
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Audience, Completions, ExplainedScore, Recommendations, SimilarItems, SimilarUsers
from whyrec.client.rules import ListOptions, Rules

MAX_USERS = 1_000
MAX_ITEMS = 10_000
_PLACEMENT_K = 1_000
"""The longest list that a placement may ask for."""


class RecommendationCalls(Calls):
    """The client's methods for recommendations and other queries of a model."""

    @call
    async def recommend(
        self,
        user_id: Id | None = None,
        k: int | None = None,
        *,
        explain: bool | None = None,
        max_evidence: int | None = None,
        history: Iterable[Id] | None = None,
        without: Iterable[Id] | None = None,
        features: Mapping[str, Any] | None = None,
        friends: Iterable[Id] | None = None,
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] | None = None,
        filter: Mapping[str, Any] | None = None,
        include_seen: bool | None = None,
        diversity: float | None = None,
        seen_types: Iterable[str] | None = None,
        at: datetime | str | float | None = None,
        preview: bool | None = None,
        **rules: Unpack[Rules],
    ) -> Recommendations:
        """The best items for a stored or anonymous user. What is said of the user here is not saved.

        What is left out comes from the placement, or else is the API's default, such as 10 for `k`.
        """
        body = rule_fields(rules) | given(
            preview=preview,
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
        k: int | None = None,
        *,
        explain: bool | None = None,
        max_evidence: int | None = None,
        candidates: Iterable[Id] | None = None,
        exclude: Iterable[Id] | None = None,
        filter: Mapping[str, Any] | None = None,
        include_seen: bool | None = None,
        diversity: float | None = None,
        seen_types: Iterable[str] | None = None,
        at: datetime | str | float | None = None,
        log: bool | None = None,
        **rules: Unpack[Rules],
    ) -> list[Recommendations]:
        """One result for each of any number of users, in their order. `log` logs a placement's lists as shown."""
        named = given(explain=explain, max_evidence=max_evidence, candidates=candidates, exclude=exclude, filter=filter)
        named |= given(include_seen=include_seen, diversity=diversity, seen_types=seen_types, at=at)
        options = rule_fields({**rules, **named}) | given(k=k, log=log)
        users = id_list(user_ids) or []
        depth = (rules.get("offset") or 0) + (k or (_PLACEMENT_K if rules.get("placement") else 10))
        step = min(MAX_USERS, MAX_ITEMS // max(depth, 1)) or 1
        results = []
        for start in range(0, len(users), step):
            body = options | {"user_ids": users[start : start + step]}
            reply = await self._session.post(dict, "/recommendations/batch", body, idempotent=not log)
            results += decode(list[Recommendations], reply["results"])
        return results

    @call
    async def explain(self, user_id: Id, item_id: Id, *, max_evidence: int | None = None) -> ExplainedScore:
        """Split one user's score for one item into signals, components and evidence."""
        query = {"user_id": user_id, "item_id": item_id, "max_evidence": max_evidence}
        return await self._session.get(ExplainedScore, "/explanations", **query)

    @call
    async def similar_items(
        self,
        item_id: Id,
        k: int = 10,
        *,
        filter: Mapping[str, Any] | None = None,
        exclude: Iterable[Id] | None = None,
        fields: Iterable[str] | None = None,
        offset: int | None = None,
        explain: bool | None = None,
    ) -> SimilarItems:
        """The items that are most like one: in who has them, and in their text."""
        query = {"exclude": id_list(exclude), "fields": id_list(fields), "offset": offset, "explain": explain}
        conditions = None if filter is None else as_json(filter).decode()
        return await self._session.get(SimilarItems, "/similar-items", item_id=item_id, k=k, filter=conditions, **query)

    @call
    async def audience(self, item_id: Id, k: int = 10) -> Audience:
        """The users who are most likely to want an item, less those who have it. It scores every user."""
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


def rule_fields(rules: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `ListOptions` as the fields of a request's body."""
    if unknown := sorted(rules.keys() - ListOptions.__optional_keys__):
        raise TypeError(f"There is no keyword {unknown[0]!r}.")
    fields = given(**rules)
    for name in fields.keys() & {"item_ids", "fields", "candidates", "exclude", "seen_types"}:
        fields[name] = id_list(fields[name])
    return fields | {name: list(fields[name]) for name in fields.keys() & {"boosts", "pins"}}


def _pair(pair: Any) -> dict[str, Any]:
    user_id, item_id = (pair.get("user_id"), pair.get("item_id")) if isinstance(pair, Mapping) else pair
    return given(user_id=user_id, item_id=item_id)
