"""Routers whose every route checks its key before it reads a byte of the body."""

from collections.abc import Callable, Collection, Coroutine
from functools import cached_property
from types import UnionType
from typing import Any, get_args

from fastapi import APIRouter, Request, Response, params
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute
from starlette.convertors import PathConvertor, register_url_convertor

from service.http.access import Access, authorize
from service.http.json_bodies import JsonRequest
from service.http.queries import KnownNames
from service.http.replies import MEDIA_TYPE, add_warning

DATASET = "/v1/datasets/{dataset}"
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": _PROBLEM | {"description": "The request was refused, and changed nothing."},
    503: _PROBLEM | {"description": "The database is away. Try again after Retry-After seconds."},
}


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"


register_url_convertor("text", _AnyText())


_QUESTION_FIELDS: dict[str, Collection[str]] = {}
"""By path, the fields of each POST that only reads. A GET of the same path is its short form."""


class GuardedRoute(APIRoute):
    """A route that checks the key and the query, then reads the body up to its limit, then queues if it is a write."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        extra = self.openapi_extra or {}
        gets = self.methods == {"GET"}
        access = Access(extra.get("x-key", Access.READ if gets else Access.WRITE))
        # Uploads skip the queue, which one would otherwise hold for as long as its client takes to send it.
        queues = not (gets or access is Access.READ or "requestBody" in extra)
        deletes = self.methods == {"DELETE"} or self.path.endswith("/merges")
        if self.body_field and access is Access.READ:
            _QUESTION_FIELDS[self.path] = _fields_of(self.body_field.field_info.annotation)

        async def guarded(request: Request) -> Response:
            backend = request.app.state.backend
            request.state.verified_key = await authorize(request, access)
            warning = self._known_names.check(request.query_params) if request.scope["query_string"] else None
            if self.body_field:
                request = await JsonRequest.read(request, backend.settings.max_body_mb, self.body_field)
            if queues:
                async with backend.write_queue.acquire(request.path_params["dataset"], deletes=deletes):
                    response = await handle(request)
            else:
                response = await handle(request)
            if warning:
                add_warning(response, warning)
            return response

        return guarded

    @cached_property
    def _known_names(self) -> KnownNames:
        fields = get_flat_params(self.dependant)
        query = {field.alias for field in fields if not isinstance(field.field_info, params.Path | params.Header)}
        if self.body_field:
            return KnownNames(query, _fields_of(self.body_field.field_info.annotation), takes_body=True)
        return KnownNames(query, _QUESTION_FIELDS.get(self.path, ()), takes_body=False)


def _fields_of(annotation: Any) -> Collection[str]:
    """Return the fields of a model, which may be optional. A list has none."""
    choices = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    return [name for choice in choices for name in getattr(choice, "model_fields", ())]


def guarded_router(tag: str, prefix: str = DATASET) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=GuardedRoute, responses=ERRORS)
