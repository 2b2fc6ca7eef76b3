"""The two clients."""

from ssl import SSLContext
from typing import ClassVar, Self

import httpx

from whyrec.client._calls.datasets import DatasetCalls
from whyrec.client._calls.feeds import FeedCalls
from whyrec.client._calls.files import FileCalls
from whyrec.client._calls.models import ModelCalls
from whyrec.client._calls.placements import PlacementCalls
from whyrec.client._calls.privacy import PrivacyCalls
from whyrec.client._calls.recommendations import RecommendationCalls
from whyrec.client._calls.records import RecordCalls
from whyrec.client._calls.webhooks import WebhookCalls
from whyrec.client._methods import Blocking, call
from whyrec.client._session import Session
from whyrec.client._transports import AsyncTransport, BlockingTransport

_CONNECT_SECONDS = 5


class _AllCalls(
    RecommendationCalls,
    PlacementCalls,
    RecordCalls,
    PrivacyCalls,
    FileCalls,
    FeedCalls,
    WebhookCalls,
    ModelCalls,
    DatasetCalls,
):
    _transport_class: ClassVar[type[BlockingTransport] | type[AsyncTransport]]

    def __init__(
        self,
        url: str,
        key: str | None = None,
        dataset: str = "default",
        *,
        timeout: float = 60,
        retries: int = 4,
        verify: SSLContext | bool = True,
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise ValueError("url must begin with http:// or https://, as in http://localhost:8000.")
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            # Caught later, by httpx, the key itself would be in the message.
            raise ValueError("key may hold printable ASCII characters only.")
        transport = self._transport_class(
            base_url=url,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
            verify=verify,
        )
        self._session = Session(transport, dataset, retries)

    @call
    async def close(self) -> None:
        """Close the connections."""
        await self._session.transport.close()


class Client(_AllCalls, Blocking):
    """One dataset of a whyrec server. It keeps its connections open, and threads may share it.

    >>> client = Client("http://localhost:8000")
    >>> client.recommend("2", k=7).items

    Args:
        url: The server, with a path if a proxy serves it under one.
        key: The admin key, or a dataset's key. Default: none.
        dataset: Default: "default".
        timeout: Seconds of silence after which a request fails. An import waits as long as it takes. Default: 60.
        retries: Further attempts after the first. Pauses start at up to a quarter of a second, double each time, and
            add any Retry-After. Starting a job or making a key is retried only if it cannot have happened. Default: 4.
        verify: Whether to check the server's certificate, or an `ssl.SSLContext` with your own. Default: True.
    """

    _transport_class = BlockingTransport

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_AllCalls):
    """The same methods as `Client`, for asyncio: await a call, and read a listing with `async for`."""

    _transport_class = AsyncTransport

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
