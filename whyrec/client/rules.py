"""The types of a list's strategy and rules, as the client's methods and a placement take them."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from whyrec.client._encoding import Id

Strategy: TypeAlias = Literal["for-you", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"]


class Boost(TypedDict):
    """Treats the items that pass a filter as so many times as likely. A factor under 1 buries them."""

    filter: Mapping[str, Any]
    factor: float
    name: NotRequired[str]


class Pin(TypedDict):
    """Holds one item at a position, counted from 1."""

    item_id: Id
    position: int


class Rules(TypedDict, total=False):
    """The keywords that every method for lists takes. One that is given overrides the placement's."""

    placement: str | None
    strategy: Strategy | None
    item_ids: Iterable[Id] | None
    window: str | None
    offset: int | None
    fields: Iterable[str] | None
    boosts: Iterable[Boost] | None
    pins: Iterable[Pin] | None
    caps: Mapping[str, int] | None
    explore: float | None


class ListOptions(Rules, total=False):
    """The rules, with the keywords that `recommend` names one by one."""

    explain: bool | None
    max_evidence: int | None
    filter: Mapping[str, Any] | None
    candidates: Iterable[Id] | None
    exclude: Iterable[Id] | None
    include_seen: bool | None
    seen_types: Iterable[str] | None
    diversity: float | None
    at: datetime | str | float | None
