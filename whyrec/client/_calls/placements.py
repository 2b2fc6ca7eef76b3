"""Placements and their reports."""

from collections.abc import Mapping, Sequence
from datetime import date
from io import BytesIO
from typing import Any, Literal

from whyrec.client._encoding import as_json, decode, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import Placement, Report, Variant


class PlacementCalls(Calls):
    """The client's methods for placements and their reports."""

    @call
    async def put_placement(
        self,
        name: str,
        request: Mapping[str, Any] | None = None,
        *,
        public: bool = False,
        variants: Sequence[Variant | Mapping[str, Any]] | None = None,
        metric: Literal["response", "conversion", "revenue"] | None = None,
        if_match: str | None = None,
        if_none_match: str | None = None,
    ) -> Placement:
        """Save a request, which has the fields of `recommend`, under a name. It replaces the whole placement.

        Each variant is `{name, share, request?}`, the control first. Any change to them starts a new experiment.
        One with `{"k": 0}` is a holdout. The verdict goes by `metric`, which is `response` by default.
        `if_match` takes a tag from `get_etag`, and `if_none_match="*"` refuses to replace a placement.
        """
        arms = [vars(variant) if isinstance(variant, Variant) else variant for variant in variants or ()]
        body = as_json(
            {"request": request or {}, "public": public, "variants": arms} | ({"metric": metric} if metric else {})
        )
        path = f"{self._session.root}/placements/{segment(name)}"
        save = Request("PUT", path, {}, body).expecting(if_match, if_none_match)
        return decode(Placement, await self._session.json(save))

    @call
    async def get_placement(self, name: str) -> Placement:
        """Read one placement."""
        return await self._session.get(Placement, f"/placements/{segment(name)}")

    @call
    async def list_placements(self) -> list[Placement]:
        """Every placement, by name."""
        return decode(list[Placement], (await self._session.get(dict, "/placements"))["placements"])

    @call
    async def delete_placement(self, name: str, *, if_match: str | None = None) -> None:
        """Delete a placement with its reports."""
        path = f"{self._session.root}/placements/{segment(name)}"
        await self._session.fetch(Request("DELETE", path).expecting(if_match), BytesIO())

    @call
    async def adopt_variant(self, name: str, variant: str, *, if_match: str | None = None) -> Placement:
        """End a placement's experiment, and give every user this variant. The experiment's report is kept."""
        path = f"{self._session.root}/placements/{segment(name)}/adopt"
        request = Request("POST", path, {}, as_json({"variant": variant})).expecting(if_match)
        return decode(Placement, await self._session.json(request))

    @call
    async def get_report(
        self,
        name: str,
        *,
        from_: date | str | None = None,
        to: date | str | None = None,
        currency: str | None = None,
        recount: bool | None = None,
    ) -> Report:
        """What each of a placement's variants earned with the lists shown in a period, and any winner.

        The ends are dates or datetimes. A `to` before the last change of variants gives the experiment of that time.
        Revenue is in `currency`, or else in that of most payments. `recount` is slower, and gives the same.
        """
        query = {"from": from_, "to": to, "currency": currency, "recount": recount}
        return await self._session.get(Report, f"/placements/{segment(name)}/report", **query)
