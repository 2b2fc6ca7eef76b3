"""Sending one request: its URL, its retries, and the errors that the client raises."""

import json
import random
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from io import BytesIO
from typing import IO, Any, TypeVar

import httpx

from whyrec.client._encoding import as_json, as_query, decode, segment
from whyrec.client._transports import AsyncTransport, BlockingTransport
from whyrec.client.results import Job


class ClientError(Exception):
    """A failed request, with the server's message, its HTTP `status` and its whole `problem` document.

    Where no reply came, `status` is None.
    """

    def __init__(self, message: str, status: int | None = None, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem or {}


class JobError(ClientError):
    """A job that was waited for has failed, was cancelled, or did not end in time."""

    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message)
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.job)


T = TypeVar("T")

PAGE = 1_000
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 30
_CHUNK_BYTES = 2**18
_NEVER_SENT = httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout
_UNAVAILABLE = 502, 503, 504


@dataclass(frozen=True)
class Request:
    """One HTTP request, with what is needed to retry it."""

    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | IO[bytes] | dict[str, IO[bytes]] | None = None
    """JSON, a file, or the files of a multipart form by their part's name. Files are read from their start."""
    idempotent: bool = True
    """Whether doing it twice is the same as doing it once."""
    no_read_timeout: bool = False
    """Whether to wait for the reply however long it takes."""
    headers: Mapping[str, str] = field(default_factory=dict)

    def expecting(self, if_match: str | None, if_none_match: str | None = None) -> "Request":
        """Return it as a conditional request. One that may have arrived is not sent again, as it would be stale."""
        given = {"If-Match": if_match, "If-None-Match": if_none_match}
        headers = {name: tag for name, tag in given.items() if tag is not None}
        return replace(self, headers=headers, idempotent=False) if headers else self


class Session:
    """Requests to one dataset, with retries, paging and decoding."""

    def __init__(self, transport: BlockingTransport | AsyncTransport, dataset: str, retries: int) -> None:
        self.transport = transport
        self.root = f"/v1/datasets/{segment(dataset)}"
        self._retries = retries

    async def get(self, shape: type[T], path: str, /, **query: Any) -> T:
        return decode(shape, await self.json(Request("GET", self.root + path, query)))

    async def post(self, shape: type[T], path: str, body: Any = None, *, idempotent: bool = True) -> T:
        content = body if body is None or isinstance(body, bytes) else as_json(body)
        return decode(shape, await self.json(Request("POST", self.root + path, {}, content, idempotent)))

    async def delete(self, path: str, /, **query: Any) -> None:
        await self.fetch(Request("DELETE", self.root + path, query), BytesIO())

    async def pages(self, shape: type[T], path: str, name: str, /, **query: Any) -> AsyncIterator[T]:
        cursor = None
        while True:
            page = await self.get(dict, path, **query, limit=PAGE, cursor=cursor)
            for record in page[name]:
                yield decode(shape, record)
            if (cursor := page["next_cursor"]) is None:
                return

    async def json(self, request: Request) -> Any:
        await self.fetch(request, content := BytesIO())
        try:
            return json.loads(content.getvalue())
        except ValueError:
            raise ClientError(f"The reply from {self._server} is not JSON. Is that a whyrec server?") from None

    async def fetch(self, request: Request, into: IO[bytes]) -> httpx.Headers:
        """Write the body of the successful reply to a file, and return its headers."""
        attempt = 0
        maybe_applied = False
        while True:
            pause = FIRST_PAUSE_SECONDS * 2 ** min(attempt, 10) * random.uniform(0.5, 1)
            try:
                reply, error_body = await self._try(request, into)
            except httpx.RequestError as cause:
                error = ClientError(f"No reply from {self._server}: {str(cause) or type(cause).__name__}")
                error.__cause__ = cause
                not_applied = isinstance(cause, _NEVER_SENT)
            else:
                # A retried DELETE that gets a 404 has succeeded, if an earlier attempt may have arrived.
                if reply.is_success or (maybe_applied and request.method == "DELETE" and reply.status_code == 404):
                    return reply.headers
                error = _error_from(reply, error_body)
                not_applied = reply.status_code == 429
                if not not_applied and reply.status_code not in _UNAVAILABLE:
                    raise error
                with suppress(ValueError):
                    pause += int(reply.headers.get("Retry-After", ""))
            if attempt >= self._retries or not (not_applied or request.idempotent):
                raise error
            attempt += 1
            maybe_applied = maybe_applied or not not_applied
            await self.transport.sleep(max(0, min(pause, LONGEST_PAUSE_SECONDS)))

    async def _try(self, request: Request, into: IO[bytes]) -> tuple[httpx.Response, bytes]:
        http = self.transport.http
        content = request.body
        headers = {} if content is None else {"Content-Type": "application/json"}
        body: Any = content
        files = None
        if isinstance(content, dict):
            headers = {}
            body = None
            files = {name: (name, file) for name, file in content.items()}
        elif content is not None and not isinstance(content, bytes):
            headers = {"Content-Type": "application/octet-stream", "Content-Length": str(content.seek(0, 2))}
            content.seek(0)
            body = self.transport.stream(iter(partial(content.read, _CHUNK_BYTES), b""))
        timeout = httpx.Timeout(**http.timeout.as_dict() | {"read": None}) if request.no_read_timeout else http.timeout
        query = as_query(request.query)
        headers |= request.headers
        reply = await self.transport.send(
            http.build_request(
                request.method, request.path, params=query, content=body, files=files, headers=headers, timeout=timeout
            )
        )
        into.seek(0)
        into.truncate()
        error_body = BytesIO()
        await self.transport.drain(reply, (into if reply.is_success else error_body).write)
        return reply, error_body.getvalue()

    @property
    def _server(self) -> str:
        return self.transport.http.base_url.netloc.decode()


def _error_from(reply: httpx.Response, content: bytes) -> ClientError:
    with suppress(ValueError, TypeError, KeyError):
        problem = json.loads(content)
        return ClientError(str(problem["detail"]), reply.status_code, problem)
    # A proxy's own page, perhaps.
    text = " ".join(content[:200].decode(errors="replace").split())
    return ClientError(f"{reply.status_code} {reply.reason_phrase}. {text}".strip(), reply.status_code)
