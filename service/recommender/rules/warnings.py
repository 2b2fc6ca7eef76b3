"""The warnings that a request's rules deserve, whoever it is for: they name what the catalogue lacks, or do nothing."""

from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from service.recommender.options import RankingOptions
from service.state.catalogue import Catalogue
from service.state.feature_index import FOR_EVER
from service.state.instants import NOT_A_DATE, instant_of
from store.domain.conditions import BOUNDS, Filter, conditions_in, seconds_from_now
from store.domain.list_requests import ALL_FIELDS
from store.domain.placements import Placement
from store.domain.shown_features import names_of

_NAMES_SHOWN = 3


def rule_warnings(catalogue: Catalogue, options: RankingOptions) -> Iterator[str]:
    """Each begins with the field that it is about."""
    rules = options.filters, options.boosts, options.promotions
    features = options.caps, options.facets, options.fields, options.group_by
    if any(rules) or any(features):
        name = "warnings", orjson.dumps([rules, features], default=vars)
        yield from catalogue.memo.get(name, lambda: list(_of_features(catalogue, options)))
    if options.item_ids or options.pins:
        yield from _of_items(catalogue, options)
    yield from _idle_fields(options)


def placement_warnings(catalogue: Catalogue, placement: Placement) -> list[str]:
    """Return those of its request, and what each variant adds. One that is saved before any item has none."""
    if not catalogue.exists.any():
        return []
    paths = dict.fromkeys(rule_warnings(catalogue, RankingOptions.unchecked(placement.request)), "request")
    for variant in placement.assignments:
        for warning in rule_warnings(catalogue, RankingOptions.unchecked(*variant.layers)):
            paths.setdefault(warning, f"variants.{variant.position}.request")
    return [f"{path}.{warning}" for warning, path in paths.items()]


def _of_features(catalogue: Catalogue, options: RankingOptions) -> Iterator[str]:
    for field, conditions in _filters(options):
        for name, condition in conditions_in(conditions):
            if not catalogue.has_feature(name):
                yield _no_feature(field, name)
            elif isinstance(condition, dict) and (fault := _fault_of_bounds(catalogue, name, condition)):
                yield f"{field}: {fault}"
    for number, boost in enumerate(options.boosts or ()):
        if boost.feature and not _any_passes(catalogue, boost.feature, {"gt": 0}):
            yield f"boosts.{number}.feature: no item has a number above 0 as its {boost.feature!r}."
    features = {"caps": options.caps, "facets": options.facets, "fields": options.fields}
    for field, names in (features | {"group_by": options.group_by and [options.group_by]}).items():
        for name in names or ():
            spellings = names_of(name) if field == "fields" else [name]
            if not (any(map(catalogue.has_feature, spellings)) or (field, name) == ("fields", ALL_FIELDS)):
                yield _no_feature(field, name)


def _of_items(catalogue: Catalogue, options: RankingOptions) -> Iterator[str]:
    for field, item_ids in ("item_ids", options.item_ids), ("pins", [pin.item_id for pin in options.pins or ()]):
        if unknown := [name for name in item_ids or () if catalogue.index_of(name) < 0]:
            more = f", and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
            yield f"{field}: there is no item {', '.join(map(repr, unknown[:_NAMES_SHOWN]))}{more}."


def _filters(options: RankingOptions) -> Iterator[tuple[str, Filter]]:
    for conditions in options.filters:
        yield "filter", conditions
    for number, boost in enumerate(options.boosts or ()):
        yield f"boosts.{number}.filter", boost.filter or {}
    for number, promotion in enumerate(options.promotions or ()):
        yield f"promotions.{number}.filter", promotion.filter


def _no_feature(field: str, name: str) -> str:
    return f"{field}: no item has the feature {name!r}."


def _fault_of_bounds(catalogue: Catalogue, name: str, condition: Mapping[str, Any]) -> str | None:
    """Say why a feature's values cannot be compared with some bounds, if they cannot."""
    bounds = [condition[operator] for operator in BOUNDS if operator in condition]
    if not bounds:
        return None
    if not all(isinstance(bound, str) for bound in bounds):
        # A number may be a time in epoch seconds.
        if _any_passes(catalogue, name, {"gte": -1e300}) or _has_dates(catalogue, name):
            return None
        return f"no item has a number as its {name!r}, so none is within the bounds."
    if any(map(_is_date, bounds)):
        if _has_dates(catalogue, name):
            return None
        return f"no item's {name!r} can be read as a date. Write dates as 2025-03-01."
    if _any_passes(catalogue, name, {"gte": ""}):
        return None
    return f"{name!r} holds numbers, and {bounds[0][:40]!r} is text. Write a number with no quotes, such as 19.99."


def _is_date(bound: str) -> bool:
    is_written = not bound.isdecimal() and instant_of(bound, periods=False) != NOT_A_DATE
    return is_written or seconds_from_now(bound) is not None


def _has_dates(catalogue: Catalogue, name: str) -> bool:
    first, last = catalogue.by_features.narrowed(name, *FOR_EVER)
    return first <= last


def _any_passes(catalogue: Catalogue, name: str, bounds: Mapping[str, Any]) -> bool:
    def search() -> bool:
        return bool((catalogue.matches({name: bounds}) & catalogue.exists).any())

    return catalogue.memo.get(("any passes", name, *bounds.items()), search)


def _idle_fields(options: RankingOptions) -> Iterator[str]:
    strategy = options.strategy
    if options.goal and strategy not in ("for-you", "search"):
        yield f"goal: it is for the strategies for-you and search, and changes nothing for {strategy}."
    if options.window and strategy not in ("trending", "new"):
        yield f"window: it is for the strategies trending and new, and changes nothing for {strategy}."
    if "group_size" in options.model_fields_set and not options.group_by:
        yield "group_size: it changes nothing without group_by."
