"""Datasets, their settings and keys, and the server's health."""

from io import BytesIO
from typing import Any

from whyrec.client._encoding import Id, as_json, decode, given, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import DataChecks, Dataset, DatasetList, Findings, Key, NewKey


class DatasetCalls(Calls):
    """The client's methods for datasets, keys and the server's health."""

    @call
    async def list_datasets(self) -> DatasetList:
        """The datasets that the key may read."""
        return decode(DatasetList, await self._session.json(Request("GET", "/v1/datasets")))

    @call
    async def get_dataset(self) -> Dataset:
        """This dataset's counts, settings and active model."""
        return await self._session.get(Dataset, "")

    @call
    async def check_data(self) -> DataChecks:
        """Common faults in this dataset's data, each with what to do about it."""
        return await self._session.get(DataChecks, "/data-checks")

    @call
    async def get_findings(self, days: int | None = None) -> Findings:
        """What is rising, seldom bought, fit for a bundle, never shown, and out of stock but wanted."""
        return await self._session.get(Findings, "/findings", days=days)

    @call
    async def get_etag(
        self, placement: str | None = None, *, feed: str | None = None, source: str | None = None
    ) -> str:
        """The tag of the settings, or of one placement, feed or source, for a save's `if_match`.

        Get it before you read what it guards. A save with a stale tag raises a `ClientError` whose status is 412.
        """
        named = given(placements=placement, feeds=feed, sources=source)
        if len(named) > 1:
            raise ValueError("Name only one of placement, feed and source.")
        path = self._session.root + "".join(f"/{kind}/{segment(name)}" for kind, name in named.items())
        return (await self._session.fetch(Request("GET", path), BytesIO()))["ETag"]

    @call
    async def change_settings(self, *, if_match: str | None = None, **settings: Any) -> Dataset:
        """Replace the settings that are named, such as `event_weights` or `schedule`, and keep the others."""
        request = Request("PATCH", self._session.root, {}, as_json(settings)).expecting(if_match)
        return decode(Dataset, await self._session.json(request))

    @call
    async def delete_dataset(self, *, if_match: str | None = None) -> None:
        """Delete this dataset with its records, jobs, models and keys."""
        await self._session.fetch(Request("DELETE", self._session.root).expecting(if_match), BytesIO())

    @call
    async def create_key(self, role: str, name: str = "") -> NewKey:
        """Make a `read`, `write` or `public` key for this dataset. It is never shown again."""
        return await self._session.post(NewKey, "/keys", {"role": role, "name": name}, idempotent=False)

    @call
    async def create_user_token(
        self, user_id: Id, ttl_seconds: int | None = None, *, visitor_id: str | None = None
    ) -> str:
        """Make a token with which a web page can act for one user, by default for a day.

        `visitor_id` is the cookie `whyrec_id`, unchecked. If it is an anonymous id, that visitor becomes the user.
        """
        body = given(user_id=user_id, ttl_seconds=ttl_seconds, visitor_id=visitor_id)
        return (await self._session.post(dict, "/user-tokens", body))["token"]

    @call
    async def list_keys(self) -> list[Key]:
        """This dataset's keys, without their secrets."""
        return decode(list[Key], (await self._session.get(dict, "/keys"))["keys"])

    @call
    async def revoke_key(self, key_id: str) -> None:
        """Revoke a key, from the next request on."""
        await self._session.delete(f"/keys/{segment(key_id)}")

    @call
    async def check_health(self) -> dict[str, Any]:
        """Raise unless the server is alive."""
        return await self._session.json(Request("GET", "/healthz"))

    @call
    async def check_readiness(self) -> dict[str, Any]:
        """Raise unless the server can answer requests."""
        return await self._session.json(Request("GET", "/readyz"))

    @call
    async def get_metrics(self) -> str:
        """The server's metrics, in Prometheus's text format."""
        await self._session.fetch(Request("GET", "/metrics"), page := BytesIO())
        return page.getvalue().decode()
