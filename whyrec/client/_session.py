"""Making one request: its address, when it may be tried again, and its refusal as an error."""

import json
import random
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from typing import IO, Any, TypeVar

import httpx

from whyrec.client._decoding import decode
from whyrec.client._encoding import as_json, as_query, segment
from whyrec.client._errors import ClientError
from whyrec.client._transports import AsyncTransport, BlockingTransport

T = TypeVar("T")

PAGE = 1_000
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 30
_PIECE_BYTES = 2**18
_NEVER_SENT = httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout
_AWAY = 502, 503, 504


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | IO[bytes] | None = None
    """JSON, or a file that can be read again from its start."""
    repeatable: bool = True
    """Whether doing it twice is the same as doing it once."""
    patient: bool = False
    """Whether to wait for the reply however long it takes."""


class Session:
    def __init__(self, wire: BlockingTransport | AsyncTransport, dataset: str, retries: int) -> None:
        self.wire = wire
        self.root = f"/v1/datasets/{segment(dataset)}"
        self._retries = retries

    async def get(self, shape: type[T], path: str, /, **query: Any) -> T:
        return decode(shape, await self.json(Request("GET", self.root + path, query)))

    async def post(self, shape: type[T], path: str, body: Any = None, *, repeatable: bool = True) -> T:
        content = body if body is None or isinstance(body, bytes) else as_json(body)
        return decode(shape, await self.json(Request("POST", self.root + path, {}, content, repeatable)))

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

    async def fetch(self, request: Request, into: IO[bytes]) -> None:
        """Write the body of the successful reply to a file."""
        attempt = 0
        may_be_done = False
        while True:
            pause = FIRST_PAUSE_SECONDS * 2 ** min(attempt, 10) * random.uniform(0.5, 1)
            try:
                reply, refusal = await self._try(request, into)
            except httpx.RequestError as cause:
                error = ClientError(f"No reply from {self._server}: {str(cause) or type(cause).__name__}")
                error.__cause__ = cause
                harmless = isinstance(cause, _NEVER_SENT)
            else:
                # What a delete does not find may be gone because an earlier attempt did arrive.
                if reply.is_success or (may_be_done and request.method == "DELETE" and reply.status_code == 404):
                    return
                error = _refusal(reply, refusal)
                harmless = reply.status_code == 429
                if not harmless and reply.status_code not in _AWAY:
                    raise error
                with suppress(ValueError):
                    pause += int(reply.headers.get("Retry-After", ""))
            if attempt >= self._retries or not (harmless or request.repeatable):
                raise error
            attempt = attempt + 1
            may_be_done = may_be_done or not harmless
            await self.wire.sleep(max(0, min(pause, LONGEST_PAUSE_SECONDS)))

    async def _try(self, request: Request, into: IO[bytes]) -> tuple[httpx.Response, bytes]:
        http = self.wire.http
        content = request.body
        headers = {} if content is None else {"Content-Type": "application/json"}
        body: Any = content
        if content is not None and not isinstance(content, bytes):
            headers = {"Content-Type": "application/octet-stream", "Content-Length": str(content.seek(0, 2))}
            content.seek(0)
            body = self.wire.stream(iter(partial(content.read, _PIECE_BYTES), b""))
        timeout = httpx.Timeout(**http.timeout.as_dict() | {"read": None}) if request.patient else http.timeout
        query = as_query(request.query)
        reply = await self.wire.send(
            http.build_request(
                request.method, request.path, params=query, content=body, headers=headers, timeout=timeout
            )
        )
        into.seek(0)
        into.truncate()
        refusal = BytesIO()
        await self.wire.drain(reply, (into if reply.is_success else refusal).write)
        return reply, refusal.getvalue()

    @property
    def _server(self) -> str:
        return self.wire.http.base_url.netloc.decode()


def _refusal(reply: httpx.Response, content: bytes) -> ClientError:
    with suppress(ValueError, TypeError, KeyError):
        problem = json.loads(content)
        return ClientError(str(problem["detail"]), reply.status_code, problem)
    # A proxy's own page, perhaps.
    text = " ".join(content[:200].decode(errors="replace").split())
    return ClientError(f"{reply.status_code} {reply.reason_phrase}. {text}".strip(), reply.status_code)
