"""The keywords that the client's methods take. `make client` writes this file from the API's schema."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from whyrec.client._encoding import Id

Strategy: TypeAlias = Literal[
    "for-you", "search", "because", "similar", "bought-together", "trending", "new", "buy-again", "recently-seen"
]


class Boost(TypedDict):
    """Treats the items that pass a `filter` as `factor` times as likely, or all as their `feature` to a `power`."""

    filter: NotRequired[Mapping[str, Any]]
    factor: NotRequired[float]
    feature: NotRequired[Id]
    power: NotRequired[float]
    name: NotRequired[str]


class Pin(TypedDict):
    """Holds one item at one position."""

    item_id: Id
    position: int


class Promotion(TypedDict):
    """Keeps a share of the places, evenly spread, for the best items that pass a filter."""

    filter: Mapping[str, Any]
    share: float


class ListOptions(TypedDict, total=False):
    """Of every method for lists. Each overrides the placement's."""

    strategy: Strategy | None
    query: str | None
    goal: str | None
    item_ids: Iterable[Id] | None
    window: str | None
    offset: int | None
    explain: bool | None
    max_evidence: int | None
    fields: Iterable[str] | None
    filter: Mapping[str, Any] | None
    boosts: Iterable[Boost] | None
    pins: Iterable[Pin] | None
    promotions: Iterable[Promotion] | None
    group_by: Id | None
    group_size: int | None
    caps: Mapping[str, int] | None
    facets: Iterable[Id] | None
    candidates: Iterable[Id] | Mapping[Any, float] | None
    exclude: Iterable[Id] | None
    include_seen: bool | None
    seen_types: Iterable[str] | None
    diversity: float | None
    explore: float | None
    fatigue: float | None
    placement: str | None
    at: datetime | str | float | None


class RecommendOptions(ListOptions, total=False):
    """Of `recommend`."""

    history: Iterable[Id] | None
    without: Iterable[Id] | None
    features: Mapping[str, Any] | None
    friends: Iterable[Id] | None
    preview: bool | None


class PageOptions(TypedDict, total=False):
    """Of `recommend_page`."""

    at: datetime | str | float | None
    history: Iterable[Id] | None
    without: Iterable[Id] | None
    features: Mapping[str, Any] | None
    friends: Iterable[Id] | None
    preview: bool | None
    item_ids: Iterable[Id] | None
    exclude: Iterable[Id] | None
    used_anchors: Iterable[Id] | None


class Shelf(TypedDict, total=False):
    """One list of a page."""

    strategy: Strategy | None
    query: str | None
    goal: str | None
    item_ids: Iterable[Id] | None
    window: str | None
    k: int | None
    offset: int | None
    explain: bool | None
    max_evidence: int | None
    fields: Iterable[str] | None
    filter: Mapping[str, Any] | None
    boosts: Iterable[Boost] | None
    pins: Iterable[Pin] | None
    promotions: Iterable[Promotion] | None
    group_by: Id | None
    group_size: int | None
    caps: Mapping[str, int] | None
    facets: Iterable[Id] | None
    candidates: Iterable[Id] | Mapping[Any, float] | None
    exclude: Iterable[Id] | None
    include_seen: bool | None
    seen_types: Iterable[str] | None
    diversity: float | None
    explore: float | None
    fatigue: float | None
    placement: str | None


class SimilarOptions(TypedDict, total=False):
    """Of `similar_items`."""

    goal: str | None
    offset: int | None
    explain: bool | None
    max_evidence: int | None
    fields: Iterable[str] | None
    filter: Mapping[str, Any] | None
    boosts: Iterable[Boost] | None
    pins: Iterable[Pin] | None
    promotions: Iterable[Promotion] | None
    caps: Mapping[str, int] | None
    exclude: Iterable[Id] | None
    diversity: float | None


class InteractionFilter(TypedDict, total=False):
    """Which interactions to list or delete."""

    user_id: Id | None
    item_id: Id | None
    type: str | None
    timestamp: datetime | str | float | None
    event_id: Id | None


class RecordFilter(InteractionFilter, total=False):
    """Which records to export."""

    search: str | None
    source: Id | None
    target: Id | None


class ImportOptions(TypedDict, total=False):
    """How to read a file."""

    ignore: Sequence[str] | None
    as_text: Sequence[str] | None
    as_date: Sequence[str] | None
    lowercase: Sequence[str] | None
    fill_down: Sequence[str] | None
    guests: bool | None
    skip_bad_rows: bool | None
    exact_ids: bool | None
    header: bool | None
    separator: str | None
    encoding: str | None
    date_order: str | None
    decimal: str | None
    part: str | None
    replace: bool | None
    force: bool | None
    filename: str | None
    dry_run: bool | None
    import_id: str | None
