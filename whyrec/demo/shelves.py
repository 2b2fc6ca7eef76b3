"""The placements that the storefront shows: its own, and any public one that the user makes."""

from collections.abc import Collection
from typing import Any, Literal, TypedDict

from store.domain.conditions import conditions_in
from store.domain.list_requests import ListRequest, layered
from store.domain.placements import Placement, PlacementDefinition
from store.impressions.placements import list_placements, put_placement
from store.sql.database import Database
from store.sql.datasets import Dataset

_STRATEGIES = "for-you", "because", "similar", "bought-together", "trending", "new", "recently-seen"


class Shelf(TypedDict):
    """A public placement, and what a page must send for it. That decides on which pages it is shown."""

    name: str
    needs: Literal["query", "items"] | None


def add_placements(db: Database, dataset: Dataset, features: Collection[str]) -> None:
    """Save a public placement for each shelf. One that exists, and may have been changed in the console, is kept.

    `features` are those that the goods have and the pages show.
    """
    saved = {placement.name for placement in list_placements(db, dataset)}
    for shelf, request in _requests(features).items():
        if (name := f"demo-{shelf}") not in saved:
            definition = {"request": {"k": 4, "explain": True, "fields": [*features], **request}, "public": True}
            put_placement(db, dataset.name, name, PlacementDefinition.model_validate(definition))


def _requests(features: Collection[str]) -> dict[str, dict[str, Any]]:
    requests: dict[str, dict[str, Any]] = {strategy: {"strategy": strategy} for strategy in _STRATEGIES}
    requests["cart"] = {"strategy": "bought-together"}
    requests["search"] = {"strategy": "search", "k": 24}
    requests["suggestions"] = {"strategy": "search", "k": 6, "explain": False}
    if groups := [name for name in ("brand", "category") if name in features]:
        requests["groups"] = {"group_by": groups[0], "k": 2}
    return requests


def public_shelves(db: Database, dataset: Dataset) -> list[Shelf]:
    placements = list_placements(db, dataset)
    return [Shelf(name=placement.name, needs=_needs(placement)) for placement in placements if placement.public]


def _needs(placement: Placement) -> Literal["query", "items"] | None:
    variants = [layered(assignment.layers) for assignment in placement.assignments]
    requests = [(ListRequest.model_construct(**fields), filters) for fields, filters in variants]
    if any(request.strategy == "search" and request.query is None for request, _ in requests):
        return "query"
    for request, filters in requests:
        rules = [*filters, *(rule.filter or {} for rule in (*(request.boosts or ()), *(request.promotions or ())))]
        has_rule = any(_is_about_item(condition) for rule in rules for _, condition in conditions_in(rule))
        is_about_item = request.strategy in ("similar", "bought-together") or has_rule
        if is_about_item and not request.item_ids and request.strategy != "because":
            return "items"
    return None


def _is_about_item(condition: Any) -> bool:
    if not isinstance(condition, dict):
        return False
    has_relative_bound = any(isinstance(bound, dict) and "item" in bound for bound in condition.values())
    return has_relative_bound or condition.get("same_as") == "item"
