"""Sources: the senders whose webhooks a dataset takes."""

from typing import Literal

from whyrec.client._encoding import as_json, decode, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Source


class WebhookCalls(Calls):
    """The client's methods for sources. All need the admin key."""

    @call
    async def put_source(
        self, name: str, kind: Literal["segment", "rudderstack", "shopify", "woocommerce"], secret: str
    ) -> Source:
        """Take a sender's webhooks at `/sources/{name}/events`, or change the secret that proves them."""
        path = f"{self._session.root}/sources/{segment(name)}"
        body = as_json({"kind": kind, "secret": secret})
        return decode(Source, await self._session.json(Request("PUT", path, {}, body)))

    @call
    async def get_source(self, name: str) -> Source:
        """Read a source's counts, its last error, and its last events as they were understood."""
        return await self._session.get(Source, f"/sources/{segment(name)}")

    @call
    async def list_sources(self) -> list[Source]:
        """Every source, by name."""
        return decode(list[Source], (await self._session.get(dict, "/sources"))["sources"])

    @call
    async def delete_source(self, name: str) -> None:
        """Refuse a source's webhooks from now on. What it has sent stays."""
        await self._session.delete(f"/sources/{segment(name)}")
