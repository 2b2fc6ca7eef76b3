"""Routers whose every route checks its key before it reads a byte of the body."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.convertors import PathConvertor, register_url_convertor

from service.http.access import Access, authorize
from service.http.bodies import JsonRequest
from service.http.replies import MEDIA_TYPE

DATASET = "/v1/datasets/{dataset}"
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": _PROBLEM | {"description": "The request was refused, and changed nothing."},
    503: _PROBLEM | {"description": "The database is away. Try again after Retry-After seconds."},
}


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"


register_url_convertor("text", _AnyText())


class GuardedRoute(APIRoute):
    """A route that checks the key, then reads the body up to its limit, then queues if it is a write."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        extra = self.openapi_extra or {}
        gets = self.methods == {"GET"}
        access = Access(extra.get("x-key", Access.READ if gets else Access.WRITE))
        # Uploads skip the queue, which one would otherwise hold for as long as its client takes to send it.
        queues = not (gets or access is Access.READ or "requestBody" in extra)
        deletes = self.methods == {"DELETE"} or self.path.endswith("/merges")

        async def guarded(request: Request) -> Response:
            request.state.verified_key = await authorize(request, access)
            if self.body_field:
                request = await JsonRequest.read(request, request.app.state.backend.settings.max_body_mb)
            if not queues:
                return await handle(request)
            async with request.app.state.backend.write_queue.acquire(request.path_params["dataset"], deletes=deletes):
                return await handle(request)

        return guarded


def guarded_router(tag: str, prefix: str = DATASET) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=GuardedRoute, responses=ERRORS)
