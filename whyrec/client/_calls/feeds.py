"""Feeds, which keep a catalogue current."""

from collections.abc import Mapping
from io import BytesIO
from typing import Any

from whyrec.client._encoding import as_json, decode, given, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Feed


class FeedCalls(Calls):
    """The client's methods for feeds. They need the admin key."""

    @call
    async def put_feed(
        self,
        name: str,
        url: str,
        schedule: str | Mapping[str, Any] | None = "daily",
        options: Mapping[str, Any] | None = None,
        *,
        if_match: str | None = None,
        if_none_match: str | None = None,
    ) -> Feed:
        """Have a worker import the catalogue at an address: now, and then on a schedule.

        `schedule` is `hourly`, `daily`, `weekly`, cron, or None for only on request. `options` are an import's.
        `if_match` takes a tag from `get_etag`, and `if_none_match="*"` refuses to replace a feed.
        """
        body = as_json({"url": url, "schedule": schedule} | given(options=options))
        save = Request("PUT", self._path(name), {}, body).expecting(if_match, if_none_match)
        return decode(Feed, await self._session.json(save))

    @call
    async def get_feed(self, name: str) -> Feed:
        """Read one feed, with its last report or error."""
        return await self._session.get(Feed, f"/feeds/{segment(name)}")

    @call
    async def list_feeds(self) -> list[Feed]:
        """Every feed, by name."""
        return decode(list[Feed], (await self._session.get(dict, "/feeds"))["feeds"])

    @call
    async def run_feed(self, name: str, *, force: bool | None = None) -> Feed:
        """Have a worker fetch a feed now. It is done once its `status` is neither `queued` nor `running`.

        With `force` it is imported even if it is unchanged, looks cut, or takes away over half of the catalogue.
        """
        request = Request("POST", f"{self._path(name)}/run", given(force=force))
        return decode(Feed, await self._session.json(request))

    @call
    async def delete_feed(self, name: str, *, if_match: str | None = None) -> None:
        """Stop fetching a feed. Its items stay as they are."""
        await self._session.fetch(Request("DELETE", self._path(name)).expecting(if_match), BytesIO())

    def _path(self, name: str) -> str:
        return f"{self._session.root}/feeds/{segment(name)}"
