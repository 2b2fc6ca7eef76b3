"""The middleware around every request: its id, the checks of a server with no key, its log line and its timing."""

import re
from http import HTTPMethod
from random import Random
from time import perf_counter

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.guards.locality import why_foreign
from service.http.problems import problem
from service.monitoring.counters import latency
from store.keys import PREFIX
from store.logs import request_id
from store.settings import Settings

_SANE_ID = re.compile(rb"[\w.:=+/-]{1,128}")
_METHODS = frozenset(HTTPMethod)
_PROBES = ("/healthz", "/readyz", "/metrics")


class Gateway:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._keyless, self._origins = app, settings.admin_key is None, settings.cors_origins
        self._log, self._random = structlog.get_logger().bind(), Random()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, status = perf_counter(), dict(scope["headers"]), 0
        given = headers.get(b"x-request-id")
        this_id = given if given and _SANE_ID.fullmatch(given) else b"%024x" % self._random.getrandbits(96)
        token = request_id.set(this_id.decode())

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message = {**message, "headers": [*message.get("headers", ()), (b"x-request-id", this_id)]}
            await send(message)

        try:
            refusal = self._keyless and why_foreign(
                (scope.get("client") or [None])[0], headers.get(b"host"), headers.get(b"origin"), self._origins
            )
            await (problem(403, refusal) if refusal else self._app)(scope, receive, send_with_id)
        except Exception:
            self._log.exception("request_crashed")
            if status:
                # The server then cuts the connection, so that half a reply cannot pass for a whole one.
                status = 500
                raise
            detail = f"An unexpected error. The server's log has the details, under request {this_id.decode()}."
            await problem(500, detail)(scope, receive, send_with_id)
        finally:
            self._record(scope, status, perf_counter() - began)
            request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """The route is named by its pattern: a path or a query can hold users' ids, or a key pasted by mistake."""
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        latency(method, route, status).observe(seconds)
        dataset = scope.get("path_params", {}).get("dataset", "")
        (self._log.debug if route in _PROBES and status == 200 else self._log.info)(
            "request",
            method=method,
            route=route,
            dataset=None if PREFIX in dataset else dataset[:64] or None,
            status=status,
            ms=round(seconds * 1000, 2),
        )
