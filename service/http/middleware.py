"""The middleware around every request: request id, allowed origins, the path prefix, logging and timing."""

import re
from functools import lru_cache
from http import HTTPMethod
from ipaddress import ip_address
from random import Random
from time import perf_counter

import structlog
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.replies import WARNING_HEADER, problem
from service.http.user_tokens import TOKEN_HEADER
from service.monitoring.counters import event_posts, latency
from store.domain.logs import request_id
from store.domain.settings import Settings
from store.sql.keys import PREFIX

_SANE_ID = re.compile(rb"[\w.:=+/-]{1,128}")
_METHODS = frozenset(HTTPMethod)
_PROBES = ("/healthz", "/readyz", "/metrics")
_PREFLIGHT_SECONDS = 7200
"""The longest that Chromium keeps a preflight."""


def add_cors(app: FastAPI, settings: Settings) -> None:
    """Let the pages of the allowed origins call the API."""
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=[
                "Authorization",
                "Content-Encoding",
                "Content-Type",
                "If-Match",
                "If-None-Match",
                "X-Request-Id",
                TOKEN_HEADER,
            ],
            expose_headers=["ETag", "Retry-After", "X-Request-Id", WARNING_HEADER],
            max_age=_PREFLIGHT_SECONDS,
        )


class RequestMiddleware:
    """ASGI middleware that gives each request an id, logs and times it, and turns a crash into a 500 reply.

    On a server with no admin key, it also refuses requests from other machines and other origins.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._keyless = settings.admin_key is None
        self._origins = settings.cors_origins
        self._log = structlog.get_logger().bind()
        self._random = Random()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began = perf_counter()
        headers = dict(scope["headers"])
        status = 0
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
            refusal = self._keyless and keyless_refusal(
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
        if method == "POST" and route.endswith(("/interactions", "/events")):
            # A stranger's request could name any number of datasets.
            has_key = route.endswith("/interactions") and "verified_key" in scope.get("state", ())
            event_posts(dataset[:64] if has_key or status < 400 else "", status < 400).inc()
        (self._log.debug if route in _PROBES and status == 200 else self._log.info)(
            "request",
            method=method,
            route=route,
            dataset=None if PREFIX in dataset else dataset[:64] or None,
            status=status,
            ms=round(seconds * 1000, 2),
        )


class PrefixMiddleware:
    """ASGI middleware that serves the application under a path prefix, whether or not the proxy strips it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            scope["root_path"] = self._prefix
            if scope["path"] == self._prefix:
                # The console's links are relative, so its address must end with a slash.
                app = RedirectResponse(f"{self._prefix}/")
            elif not scope["path"].startswith(f"{self._prefix}/"):
                scope["path"] = self._prefix + scope["path"]
        await app(scope, receive, send)


_HOST = re.compile(r"(?:\[(.+)\]|([^:]+))(?::\d*)?")
_ADVICE = "Set WHYREC_ADMIN_KEY to serve others."


@lru_cache(maxsize=256)
def keyless_refusal(
    client: str | None, host: bytes | None, origin: bytes | None, allowed: tuple[str, ...]
) -> str | None:
    """Return why a server with no key refuses this request, or None. `allowed` are the origins that CORS lets in."""
    if _is_loopback(client or "") is False:
        return f"This server has no key, so it answers its own machine only. {_ADVICE}"
    # Against DNS rebinding: a page whose name resolves to 127.0.0.1 still sends that name as the Host.
    authority = (host or b"localhost").decode("latin-1").lower()
    parts = _HOST.fullmatch(authority)
    name = (parts[1] or parts[2]) if parts else ""
    if name != "localhost" and not _is_loopback(name):
        return f"Host: this server has no key, so it answers to localhost only. {_ADVICE}"
    own = (f"http://{authority}", f"https://{authority}")
    if origin is not None and origin.decode("latin-1").lower() not in (*own, *allowed):
        return "Origin: this server has no key, so it answers its own pages only. Name others in WHYREC_CORS_ORIGINS."
    return None


def _is_loopback(text: str) -> bool | None:
    """None for what is not an IP address, such as the peer of a Unix socket."""
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
