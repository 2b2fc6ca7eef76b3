"""Routers whose every route checks its key before it reads a byte of the body."""

import re
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable
from contextlib import nullcontext, suppress
from functools import cached_property
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from fastapi import APIRouter, Request, Response, params
from fastapi.dependencies.utils import get_flat_params
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from service.http import public_keys
from service.http.access import Access, authorize
from service.http.after_writes import take_in
from service.http.json_bodies import JsonRequest
from service.http.queries import KnownNames
from service.http.query_forms import is_array
from service.http.replies import MEDIA_TYPE, add_fields, add_warning
from service.monitoring.counters import degraded_replies
from service.state.last_known import LastKnown, Present
from store.domain.errors import InvalidError, NotFoundError, UnavailableError, WhyrecError
from store.sql import audit
from store.sql.datasets import expected_instance
from store.sql.keys import Role

DATASET = "/v1/datasets/{dataset}"
_IN_DATASET = re.compile(DATASET.format(dataset="([^/]+)") + "(/[^/]+)")
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": _PROBLEM | {"description": "The request was refused, and changed nothing."},
    503: _PROBLEM | {"description": "The database is away. Try again after Retry-After seconds."},
}


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"


register_url_convertor("text", _AnyText())


_DEGRADABLE_TAG = "Recommendations"
"""The routes that may answer from memory while the database is away."""
_QUESTION_FIELDS: dict[str, Collection[str]] = {}
"""By path, the fields of each POST that only reads. A GET of the same path is its short form."""


Endpoint = TypeVar("Endpoint", bound=Callable[..., Coroutine[Any, Any, Response]])
_BUSY_ROUTES: set[object] = set()


def busy_route(endpoint: Endpoint) -> Endpoint:
    """Mark a route that is called without FastAPI's dependency solver, and that `BusyRouteMiddleware` finds.

    It takes the request, the dataset's name and any body, and returns a response. If it writes, it queues by itself.
    FastAPI's own way adds 28% to the CPU of a plain list on Online Retail: 16% for the solver, and 12% for its
    middleware and its search for the route.
    """
    _BUSY_ROUTES.add(endpoint)
    return endpoint


class GuardedRoute(APIRoute):
    """A route that checks the key and the query, then reads the body up to its limit, then queues if it is a write."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        extra = self.openapi_extra or {}
        is_busy = self.endpoint in _BUSY_ROUTES
        self._handle = self._call_directly if is_busy else super().get_route_handler()
        self._access = Access(extra.get("x-key", Access.READ if self.methods == {"GET"} else Access.WRITE))
        self._writes = self.methods != {"GET"} and self._access is not Access.READ
        # Uploads skip the queue, which one would otherwise hold for as long as its client takes to send it.
        self._queues = self._writes and not (is_busy or "requestBody" in extra)
        self._may_degrade = self._access is Access.READ and _DEGRADABLE_TAG in self.tags
        self._for_public = public_keys.PUBLIC_ROUTES.get(
            ("/".join(self.methods or ()), self.path.removeprefix(DATASET))
        )
        if self.body_field and self._access is Access.READ:
            _QUESTION_FIELDS[self.path] = _fields_of(self.body_field.field_info.annotation)
        return self._guarded

    async def _guarded(self, request: Request) -> Response:
        backend = request.app.state.backend
        backend.schema.check()
        request.state.with_body = None
        try:
            if not (self._may_degrade and backend.last_known):
                return await self._answer(request, backend.present)
            if not backend.last_known.database_is_away:
                with suppress(UnavailableError):
                    return await self._answer(request, backend.present)
            return await _degraded(self._answer(request, backend.last_known))
        finally:
            # The two requests share their state, and the cycle would keep the body until a garbage collection.
            request.state.with_body = None

    async def _answer(self, request: Request, directory: Present | LastKnown) -> Response:
        request.state.directory = directory
        request.state.verified_key = key = await authorize(request, self._access, is_public=bool(self._for_public))
        audit.actor.set(key.key_id if key else "admin")
        if self._for_public and key and key.role is Role.PUBLIC:
            request = await self._with_body(public_keys.admit(request, key), public_keys.MAX_BODY_MB)
            return await self._for_public(request, self.body_field, self._handle)
        if request.scope["query_string"]:
            self._known_names.check(request.query_params)
        request = await self._with_body(request, request.app.state.backend.settings.max_body_mb)
        return await (self._write if self._writes else self._handle)(request)

    async def _with_body(self, request: Request, megabytes: int) -> Request:
        if not self.body_field:
            return request
        # A second try cannot read the body again.
        if request.state.with_body is None:
            request.state.with_body = await JsonRequest.read(request, megabytes, self.body_field)
        return request.state.with_body

    async def _write(self, request: Request) -> Response:
        deletes = self.methods == {"DELETE"} or self.path.endswith(("/merges", "/undo"))
        queue = request.app.state.backend.write_queue
        async with queue.acquire(request.path_params["dataset"], deletes=deletes) if self._queues else nullcontext():
            began = time.monotonic()
            expecting = expected_instance.set(request.headers.get("dataset-instance"))
            try:
                response = await self._handle(request)
            finally:
                expected_instance.reset(expecting)
        await take_in(request, time.monotonic() - began)
        return response

    async def _call_directly(self, request: Request) -> Response:
        if not self.body_field:
            return await self.endpoint(request, request.path_params["dataset"])
        assert isinstance(request, JsonRequest)
        if request.parsed is None:
            raise InvalidError("body: Field required.")
        body, errors = self.body_field.validate(request.parsed, loc=("body",))
        if errors:
            raise RequestValidationError(errors)
        return await self.endpoint(request, request.path_params["dataset"], body)

    @cached_property
    def _known_names(self) -> KnownNames:
        is_list = {
            field.alias: get_origin(field.field_info.annotation) is list
            for field in get_flat_params(self.dependant)
            if not isinstance(field.field_info, params.Path | params.Header)
        }
        for parameter in (self.openapi_extra or {}).get("parameters", ()):
            is_list[parameter["name"]] = is_array(parameter["schema"])
        lists = {name for name in is_list if is_list[name]}
        if self.body_field:
            return KnownNames(is_list.keys(), lists, _fields_of(self.body_field.field_info.annotation), takes_body=True)
        return KnownNames(is_list.keys(), lists, _QUESTION_FIELDS.get(self.path, ()))


class BusyRouteMiddleware:
    """ASGI middleware that hands a busy route its requests, past FastAPI's own middleware and its search for a route.

    It must be the innermost, since it skips all that follows it. The routes must begin with `DATASET`.
    """

    def __init__(self, app: ASGIApp, routers: Iterable[APIRouter]) -> None:
        self._app = app
        self._routes = {
            (method, route.path.removeprefix(DATASET)): (route, route.get_route_handler())
            for router in routers
            for route in router.routes
            if isinstance(route, GuardedRoute) and route.endpoint in _BUSY_ROUTES
            for method in route.methods or ()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["type"] == "http" and _IN_DATASET.fullmatch(scope["path"], len(scope.get("root_path", "")))
        if not (path and (found := self._routes.get((scope["method"], path[2])))):
            await self._app(scope, receive, send)
            return
        scope["route"], handle = found
        scope["path_params"] = {"dataset": path[1]}
        request = Request(scope, receive)
        try:
            response = await handle(request)
        except (WhyrecError, RequestValidationError, HTTPException) as error:
            handlers = request.app.exception_handlers
            response = await next(handlers[kind] for kind in type(error).__mro__ if kind in handlers)(request, error)
        await response(scope, receive, send)


async def _degraded(answer: Awaitable[Response]) -> Response:
    try:
        response = await answer
    except NotFoundError as error:
        raise UnavailableError(f"The database is unavailable. As this process last saw it: {error}") from None
    degraded_replies.inc()
    add_fields(response, lambda _: {"degraded": True})
    add_warning(response, "The database is away. This answer is from memory, and may miss recent changes.")
    response.headers["Cache-Control"] = "no-store"
    return response


def _fields_of(annotation: Any) -> Collection[str]:
    """Return the fields of a model, which may be optional. A list has none."""
    choices = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    return [name for choice in choices for name in getattr(choice, "model_fields", ())]


def guarded_router(tag: str, prefix: str = DATASET) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=GuardedRoute, responses=ERRORS)
