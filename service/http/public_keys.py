"""The bounds of a public key, which anyone can read in a page's source.

It reaches only the routes in `PUBLIC_ROUTES`, and there only the fields that are named here, so a new route or field is
closed to it. What it may say of a user rests on the user's own secret: an anonymous id, or a token.
"""

import re
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from fastapi import Request, Response
from pydantic import BaseModel, Field, ValidationError
from starlette.concurrency import run_in_threadpool

from service.backend import Backend
from service.http.addresses import hashed_network, visitor_network
from service.http.json_bodies import JsonRequest
from service.http.replies import Reply, describe_errors
from service.http.user_tokens import TOKEN_HEADER, TokenHolder, verify_token
from store.domain import limits
from store.domain.errors import ForbiddenError, InvalidError, NotFoundError, TooLargeError
from store.domain.event_types import type_key
from store.domain.records import ANONYMOUS_PREFIX, Id, IdText, Interaction
from store.sql.datasets import Dataset
from store.sql.keys import VerifiedKey
from store.writing.deliveries import Delivery

MAX_EVENTS = 50
MAX_ITEM_IDS = 100
MAX_EXCLUDED = 1_000
MAX_BODY_MB = 1
_ANONYMOUS_ID = re.compile(rf"{ANONYMOUS_PREFIX}\S{{22,}}")
_LIST_FIELDS = ("placement", "user_id", "item_ids", "query", "offset")
_SHELF_FIELDS = tuple(name for name in _LIST_FIELDS if name != "user_id")
_PAGE_FIELDS = ("user_id", "item_ids", "shelves", "exclude", "used_anchors")
_EVENT_FIELDS = ("user_id", "item_id", "type", "recommendation_id", "event_id", "query")

Handler = Callable[[Request], Awaitable[Response]]
_Check = Callable[[Request, dict[str, Any]], Awaitable[str | None]]
_Model = TypeVar("_Model", bound=BaseModel)


class Client(NamedTuple):
    """The sender of a request, as the limits know it."""

    dataset_id: int
    network: str


class _Shelf(BaseModel):
    """What has to be known of a request for a list, in any form. The route checks the rest."""

    placement: IdText
    item_ids: list[Id] | None = Field(None, max_length=MAX_ITEM_IDS, fail_fast=True)


class _ListRequest(_Shelf):
    user_id: Id | None = None


class _PageRequest(BaseModel):
    user_id: Id | None = None
    item_ids: list[Id] | None = Field(None, max_length=MAX_ITEM_IDS, fail_fast=True)
    shelves: list[_Shelf] = Field(max_length=limits.MAX_SHELVES, fail_fast=True)
    exclude: list[Id] | None = Field(None, max_length=MAX_EXCLUDED, fail_fast=True)


def admit(request: Request, key: VerifiedKey) -> Request:
    """Count a request against its address. Return it without the key in its query."""
    request.state.client = Client(key.dataset.id, visitor_network(request))
    request.app.state.backend.client_limits.acquire(request.state.client)
    return _with_query(request, [pair for pair in request.query_params.multi_items() if pair[0] != "key"])


async def _ask_by_get(request: Request, _body_field: Any, handle: Handler) -> Response:
    query = request.query_params
    for name in query.keys() - {"item_ids"}:
        if len(query.getlist(name)) > 1:
            raise ForbiddenError(f"{name[:80]}: a public key may give this only once.")
    user_id = await _check_list(request, {**query, "item_ids": query.getlist("item_ids")})
    if user_id and "user_id" not in query:
        request = _with_query(request, [*query.multi_items(), ("user_id", user_id)])
    return await handle(request)


async def _ask_by_post(check: _Check, request: Request, _body_field: Any, handle: Handler) -> Response:
    assert isinstance(request, JsonRequest)
    _check_fields(request.query_params, ("key",), "in the query of a POST")
    # A large body has been validated already.
    body = request.parsed.model_dump(exclude_unset=True) if isinstance(request.parsed, BaseModel) else request.parsed
    if not isinstance(body, dict):
        raise InvalidError("body: give a JSON object that names a placement.")
    request.parsed = body | {"user_id": await check(request, body)}
    return await handle(request)


async def _post_events(request: Request, body_field: Any, handle: Handler) -> Response:
    """Check the events. The route then stores them with `store_events`."""
    assert isinstance(request, JsonRequest)
    _check_fields(request.query_params, ("key",), "in the query of a POST")
    records, errors = body_field.validate(request.parsed, loc=("body",))
    if errors:
        raise InvalidError(describe_errors(errors))
    # A large body is not a list, but is parsed as it is iterated.
    first = islice(records, MAX_EVENTS + 1)
    events: list[Interaction] = list(first) if isinstance(records, list) else await run_in_threadpool(list, first)
    if len(events) > MAX_EVENTS:
        raise TooLargeError(f"A public key may post {MAX_EVENTS} events at once. Send them in parts.")
    backend: Backend = request.app.state.backend
    backend.client_limits.acquire_visitors(request.state.client, Counter(event.user_id for event in events))
    holder = await _token_holder(request)
    types = request.state.verified_key.dataset.settings.public_event_types
    for event in events:
        given = [name for name, value in event if value is not None]
        _check_fields(given, _EVENT_FIELDS, "in an event")
        if type_key(event.type or "") not in map(type_key, types):
            allowed = ", ".join(map(repr, types)) or "none"
            raise ForbiddenError(f"type: a public key may post only the dataset's public_event_types: {allowed}.")
        _check_user(event.user_id, holder)
        if holder and holder.user_id == event.user_id and not holder.may_write:
            raise ForbiddenError(f"{TOKEN_HEADER}: the token was made with a read key, so it cannot post events.")
    request.parsed = events
    return await handle(request)


async def store_events(request: Request, events: list[Interaction]) -> Response:
    """Store a page's events. The reply keeps quiet about `own_only`, which would tell what a housemate has viewed."""
    backend: Backend = request.app.state.backend
    dataset = request.state.verified_key.dataset
    sender = hashed_network(request.state.client.network, backend.settings, dataset)
    await backend.interactions.write(dataset.name, Delivery.from_page(events, sender))
    return Reply({"accepted": len(events)})


async def _check_list(request: Request, fields: dict[str, Any]) -> str | None:
    """Return the user whom a list is for."""
    _check_shelf(fields, _LIST_FIELDS)
    asked = _validated(_ListRequest, fields)
    return await _check_placements(request, asked.user_id, [asked.placement])


async def _check_page(request: Request, fields: dict[str, Any]) -> str | None:
    """Return the user whom a page is for."""
    _check_fields(fields, _PAGE_FIELDS, "when it asks for a page")
    for shelf in fields["shelves"][: limits.MAX_SHELVES] if isinstance(fields.get("shelves"), list) else ():
        if isinstance(shelf, dict):
            _check_shelf(shelf, _SHELF_FIELDS)
    asked = _validated(_PageRequest, fields)
    return await _check_placements(request, asked.user_id, [shelf.placement for shelf in asked.shelves])


PUBLIC_ROUTES: dict[tuple[str, str], Callable[[Request, Any, Handler], Awaitable[Response]]] = {
    ("GET", "/recommendations"): _ask_by_get,
    ("POST", "/recommendations"): partial(_ask_by_post, _check_list),
    ("POST", "/pages"): partial(_ask_by_post, _check_page),
    ("POST", "/interactions"): _post_events,
}
"""Each checks a request, whose body has been read, and then passes it to the route's handler."""


def _check_shelf(fields: dict[str, Any], allowed: Collection[str]) -> None:
    _check_fields(fields, allowed, "when it asks for a list")
    if fields.get("placement") is None:
        raise ForbiddenError("placement: a public key may only ask for a placement that is marked public.")


def _validated(model: type[_Model], fields: dict[str, Any]) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        located = [found | {"loc": ("body", *found["loc"])} for found in error.errors(include_input=False)]
        raise InvalidError(describe_errors(located)) from None


async def _check_placements(request: Request, user_id: str | None, placements: list[str]) -> str | None:
    """Count some lists against their visitor. Return their user, who is the token's if the request names no other."""
    backend: Backend = request.app.state.backend
    backend.client_limits.acquire_visitors(request.state.client, {user_id: len(placements)})
    holder = await _token_holder(request)
    if user_id is not None:
        _check_user(user_id, holder)
    for name in placements:
        if not await _is_public(backend, request.state.verified_key.dataset, name):
            raise ForbiddenError(f"placement: there is no placement {name!r} that is marked public.")
    return holder.user_id if holder and user_id is None else user_id


async def _is_public(backend: Backend, dataset: Dataset, name: str) -> bool:
    try:
        return (await backend.experiments.placement_async(dataset, name)).public
    except NotFoundError:
        return False


def _check_fields(given: Iterable[str], allowed: Collection[str], where: str) -> None:
    for name in given:
        if name not in allowed:
            raise ForbiddenError(
                f"{name[:80]}: a public key may not send this {where}. It may send {', '.join(allowed)}."
            )


def _check_user(user_id: str, holder: TokenHolder | None) -> None:
    if _ANONYMOUS_ID.fullmatch(user_id) or (holder and holder.user_id == user_id):
        return
    if holder:
        raise ForbiddenError(f"user_id: {TOKEN_HEADER} names another user.")
    raise ForbiddenError(
        "user_id: with a public key, this is `anon:` and at least 22 random characters. "
        f"Any other user needs the header {TOKEN_HEADER}."
    )


async def _token_holder(request: Request) -> TokenHolder | None:
    backend: Backend = request.app.state.backend
    token = request.headers.get(TOKEN_HEADER)
    dataset = request.state.verified_key.dataset
    return await verify_token(backend.db, backend.settings, dataset, token) if token else None


def _with_query(request: Request, pairs: list[tuple[str, str]]) -> Request:
    return Request({**request.scope, "query_string": urlencode(pairs).encode()}, request.receive)
