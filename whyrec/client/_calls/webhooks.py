"""Sources: the senders whose webhooks a dataset takes."""

from io import BytesIO
from typing import Literal

from whyrec.client._encoding import as_json, decode, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Source


class WebhookCalls(Calls):
    """The client's methods for sources. All need the admin key."""

    @call
    async def put_source(
        self,
        name: str,
        kind: Literal["segment", "rudderstack", "shopify", "woocommerce"],
        secret: str,
        *,
        if_match: str | None = None,
        if_none_match: str | None = None,
    ) -> Source:
        """Take a sender's webhooks at `/sources/{name}/events`, or change the secret that proves them.

        `if_match` takes a tag from `get_etag`, and `if_none_match="*"` refuses to replace a source.
        """
        body = as_json({"kind": kind, "secret": secret})
        save = Request("PUT", self._source_path(name), {}, body).expecting(if_match, if_none_match)
        return decode(Source, await self._session.json(save))

    @call
    async def get_source(self, name: str) -> Source:
        """Read a source's counts, its last error, and its last events as they were understood."""
        return await self._session.get(Source, f"/sources/{segment(name)}")

    @call
    async def list_sources(self) -> list[Source]:
        """Every source, by name."""
        return decode(list[Source], (await self._session.get(dict, "/sources"))["sources"])

    @call
    async def delete_source(self, name: str, *, if_match: str | None = None) -> None:
        """Refuse a source's webhooks from now on. What it has sent stays."""
        await self._session.fetch(Request("DELETE", self._source_path(name)).expecting(if_match), BytesIO())

    def _source_path(self, name: str) -> str:
        return f"{self._session.root}/sources/{segment(name)}"
