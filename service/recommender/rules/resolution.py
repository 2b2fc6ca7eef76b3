"""A request's filters and boosts made concrete for one user at one moment."""

import math
import time
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import orjson

from service.recommender.context import Passing, ServingContext
from service.recommender.goals import log_numbers
from service.recommender.options import RankingOptions
from service.recommender.rules.warnings import rule_warnings
from service.state.catalogue import Catalogue
from service.state.costs import spend
from service.state.feature_index import AMONG, DURING, FOR_EVER, members_of, period_of
from service.state.instants import NOT_A_DATE, instant_of
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.scoring.terms import BaselineTerm, ItemScores
from store.domain.conditions import BOUNDS, Filter, is_alternatives, seconds_from_now
from store.domain.errors import InvalidError
from store.domain.list_requests import Boost
from store.domain.records import Features
from store.features.columns import is_number


class Boosts(NamedTuple):
    """A request's boosts, each of which adds the logarithm of a factor to the items' scores."""

    boosts: Sequence[Boost]
    by_boost: Sequence[Mask | Vector]
    """The items that each matches, or the logarithms of its feature."""
    totals: Vector
    """What they add to each item."""
    term: BaselineTerm
    """For each product, the most that they add to any of its items that the list may show."""

    def contributions(self, items: Indices) -> Matrix:
        """Return (items, boosts)."""
        pairs = zip(self.boosts, self.by_boost, strict=True)
        return np.column_stack([_weight(boost) * values[items] for boost, values in pairs]) + 0.0


def _weight(boost: Boost) -> float:
    return math.log(boost.factor) if boost.factor else boost.power or 0.0


class Promoted(NamedTuple):
    """A promotion's share of the places, and the items that pass its filter."""

    share: float
    items: Mask


class Rules(NamedTuple):
    """The rules that depend on the user, the page's items or the time, resolved."""

    passing: Passing
    candidates: Indices | None = None
    """The only products that the list may hold, if the request names some."""
    boosts: Boosts | None = None
    promotions: Sequence[Promoted] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, context: ServingContext, options: RankingOptions, user_features: Features, at: float | None) -> "Rules":
        """`at` is the request's own time, if it gave one. Otherwise `now` is the wall clock."""
        catalogue = context.catalogue
        resolver = _Resolver(catalogue, options, user_features, time.time() if at is None else at)
        filters = [resolver.resolved(conditions, "filter") for conditions in options.filters]
        if options.group_by:
            filters.append({options.group_by: {"exists": True}})
        boosts = options.boosts or ()
        boosted = [
            resolver.resolved(boost.filter or {}, f"boosts.{number}.filter") for number, boost in enumerate(boosts)
        ]
        promotions = [
            Promoted(each.share, catalogue.matches(resolver.resolved(each.filter, f"promotions.{number}.filter")))
            for number, each in enumerate(options.promotions or ())
        ]
        warnings = list(dict.fromkeys([*rule_warnings(catalogue, options), *resolver.warnings]))
        passing = context.passing(filters)
        candidates = None
        if options.candidates is not None:
            passing, candidates = _among(catalogue, passing, catalogue.known(list(options.candidates)))
        resolved_boosts = _boosts(context, boosts, boosted, passing) if boosts else None
        return cls(passing, candidates, resolved_boosts, promotions, warnings)


def _among(catalogue: Catalogue, passing: Passing, named: Indices) -> tuple[Passing, Indices]:
    """To name a child is to allow that child alone, and to name a parent is to allow all of its children."""
    if not (products := catalogue.products):
        return passing, named
    spend(len(catalogue) / 50)
    items = passing.items & products.below(np.bincount(named, minlength=len(catalogue)) > 0)
    return passing._replace(items=items), np.unique(products.of(np.flatnonzero(items)))


def _boosts(context: ServingContext, boosts: Sequence[Boost], filters: Sequence[Filter], passing: Passing) -> Boosts:
    def values_of(boost: Boost, conditions: Filter) -> Mask | Vector:
        if boost.feature is None:
            return context.catalogue.matches(conditions)
        logarithms = log_numbers(context, boost.feature)
        return logarithms.values if logarithms else np.zeros(len(context.catalogue))

    by_boost = list(map(values_of, boosts, filters))
    weights = list(map(_weight, boosts))

    def total() -> ItemScores:
        values = np.zeros(len(context.catalogue))
        for own, weight in zip(by_boost, weights, strict=True):
            values += own * weight
        return ItemScores(values)

    name = orjson.dumps([filters, weights, [boost.feature for boost in boosts]])
    scores = by_item = context.derived(("boosts", name), total)

    def of_products() -> tuple[ItemScores, Mask]:
        highest = context.catalogue.products.highest(np.where(passing.items, by_item.values, -np.inf))
        # The result holds on to the mask, so no other can take its id.
        return ItemScores(np.nan_to_num(highest, neginf=0)), passing.items

    if context.catalogue.products:
        scores, _ = context.derived(("boosts of products", name), of_products, id(passing.items))
    return Boosts(boosts, by_boost, by_item.values, BaselineTerm("rules", scores, context.vectors))


class _Resolver:
    """Replaces `same_as` by values, and relative bounds by numbers or instants. It notes what cannot match."""

    def __init__(self, catalogue: Catalogue, options: RankingOptions, user_features: Features, now: float) -> None:
        self._catalogue = catalogue
        self._options = options
        self._user_features = user_features
        self._now = now
        self.warnings: dict[str, None] = {}

    def resolved(self, conditions: Filter, field: str) -> Filter:
        result: dict[str, Any] = {}
        for name, condition in conditions.items():
            if is_alternatives(name, condition):
                result[name] = [self.resolved(alternative, field) for alternative in condition]
            else:
                result[name] = self._condition(name, condition, field)
        return result

    def _condition(self, name: str, condition: Any, field: str) -> Any:
        if not isinstance(condition, dict):
            return condition
        result = dict(condition)
        if "not" in result:
            result["not"] = self._condition(name, result["not"], field)
        if source := result.pop("same_as", None):
            result[AMONG] = self._same_as(source, name, field)
        if multiples := {each: result[each]["item"] for each in BOUNDS if isinstance(result.get(each), dict)}:
            if (own := self._items_number(name, field)) is None:
                return []
            # In binary, 1.1 times 10 is over 11.
            result |= {each: float(Decimal(str(times)) * Decimal(str(own))) for each, times in multiples.items()}
        bounds = {operator: result[operator] for operator in BOUNDS if operator in result}
        if any(seconds_from_now(bound) is not None for bound in bounds.values()):
            period = period_of({operator: self._instant(result.pop(operator), name, field) for operator in bounds})
            result[DURING] = self._catalogue.by_features.narrowed(name, *period)
        return result

    def _same_as(self, source: str, name: str, field: str) -> list[Any]:
        need = f"{field}: {name[:80]} is to be the same as the item's"
        owners = [self._user_features] if source == "user" else self._items_features(need)
        values = [member for features in owners for member in members_of(features.get(name))]
        if not values:
            self.warnings[f"{field}: the {source} has no {name!r}, so no item is the same in it."] = None
        return list(dict.fromkeys(values))

    def _items_number(self, name: str, field: str) -> float | None:
        """Return the highest number that any of `item_ids` has under a name."""
        owners = self._items_features(f"{field}: a bound of {name[:80]} is relative to the item's")
        numbers = [member for features in owners for member in members_of(features.get(name)) if is_number(member)]
        if not numbers:
            self.warnings[f"{field}: the item has no number as its {name!r}, so no item is within the bound."] = None
        return max(numbers, default=None)

    def _items_features(self, need: str) -> list[Features]:
        """A `because` list has no `item_ids` if its user has no anchor, which is no fault of the request's."""
        if not self._options.item_ids and self._options.strategy != "because":
            raise InvalidError(f"{need}, so give item_ids.")
        catalogue = self._catalogue
        items = catalogue.known(self._options.item_ids or ())
        if self._options.for_public:
            # What passes would tell a stranger the brand or the price of an item that is hidden.
            items = items[~(catalogue.hidden[items] | catalogue.hidden[catalogue.products.of(items)])]
        return list(map(catalogue.features_of, items))

    def _instant(self, bound: str, name: str, field: str) -> int:
        if (offset := seconds_from_now(bound)) is not None:
            return min(max(round((self._now + offset) * 1e6), FOR_EVER[0] + 1), FOR_EVER[1] - 1)
        if (instant := instant_of(bound)) == NOT_A_DATE:
            raise InvalidError(f"{field}: one bound of {name[:80]} is a date, and {bound[:40]!r} is not.")
        return instant
