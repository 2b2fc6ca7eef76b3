"""Placements, which are saved requests, their variants, and the variant that each user gets."""

import hashlib
import random
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

from pydantic import AfterValidator, Field, StrictBool, StringConstraints, ValidationError

from store.domain import limits
from store.domain.conditions import OR, Filter, is_alternatives
from store.domain.errors import InvalidError
from store.domain.list_requests import ALL_FIELDS, ListRequest, layered
from store.domain.preconditions import tag_of
from store.domain.records import Strict, check_text

DEFAULT_FATIGUE = 1.0
_SHARE_TOLERANCE = 0.0101
"""So that thirds may be written as 0.33."""


VariantName = Annotated[str, StringConstraints(min_length=1, max_length=64), AfterValidator(check_text)]
Metric: TypeAlias = Literal["response", "conversion", "revenue"]
METRIC = "What the verdict goes by. `conversion` and `revenue` count all of a user's purchases after their first list."


class PlacementRequest(ListRequest):
    """A saved request."""

    k: int = Field(10, ge=0, le=limits.MAX_K, description="How many to return. With 0, users are logged and get none.")


class VariantRequest(PlacementRequest):
    """The fields in which a variant differs from its placement."""

    model_version: int | None = Field(None, strict=True, ge=1, lt=2**31, description="By default, the active one.")


class Variant(Strict):
    """One arm of an experiment."""

    name: VariantName
    share: float = Field(strict=True, ge=0, le=1, description="Of the users. The shares add up to 1.")
    request: VariantRequest | None = None

    @property
    def model_version(self) -> int | None:
        return self.request.model_version if self.request else None

    @property
    def is_holdout(self) -> bool:
        return self.request is not None and self.request.k == 0


def _check_variants(variants: list[Variant]) -> list[Variant]:
    if len({variant.name for variant in variants}) < len(variants):
        raise ValueError("two variants have the same name")
    total = sum(variant.share for variant in variants)
    if variants and abs(total - 1) > _SHARE_TOLERANCE:
        raise ValueError(f"the shares add up to {total:g}, and must add up to 1")
    return variants


Variants = Annotated[
    list[Variant], Field(max_length=limits.MAX_VARIANTS, fail_fast=True), AfterValidator(_check_variants)
]


class PlacementDefinition(Strict):
    """What a placement asks for, who may ask, and the variants that are being compared."""

    request: PlacementRequest = PlacementRequest()
    public: StrictBool = Field(False, description="Whether a public key may ask for it.")
    variants: Variants | None = Field(
        None, description="The first is the control. Any change to them starts a new experiment."
    )
    metric: Metric | None = Field(None, description=f"{METRIC} By default, `response`.")

    def as_given(self) -> dict[str, Any]:
        """Return the fields that say something, which are the same for two spellings of one definition."""
        given = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for variant in given.get("variants", ()):
            if not variant.get("request"):
                variant.pop("request", None)
        return {name: given[name] for name in type(self).model_fields if given.get(name)}

    def check_public_fields(self) -> None:
        """Raise InvalidError if it would publish every feature. This is no validator, since stored ones may."""
        requests: dict[str, ListRequest | None] = {"request": self.request}
        requests |= {f"variants.{number}.request": each.request for number, each in enumerate(self.variants or ())}
        for path, request in requests.items():
            if self.public and request and ALL_FIELDS in (request.fields or ()):
                raise InvalidError(
                    f"{path}.fields: anyone can read a public placement, and `*` would show them every feature, even a"
                    " cost price. Name those that the page shows, such as image, price and url."
                )


class Assignment(NamedTuple):
    """One variant of a placement, as a request uses it."""

    placement: str
    experiment: int
    position: int
    variant: str | None
    layers: tuple[ListRequest, ...]
    """The placement's defaults, its request, and then any of the variant's."""
    model_version: int | None

    @property
    def shows_nothing(self) -> bool:
        return next((layer.k == 0 for layer in reversed(self.layers) if "k" in layer.model_fields_set), False)


@dataclass(frozen=True)
class Placement:
    """A stored placement, with the number of its running experiment."""

    name: str
    request: PlacementRequest
    public: bool
    variants: list[Variant]
    experiment: int
    metric: Metric | None = None
    default_fatigue: float | None = None
    """It is None in a placement that was made before there was fatigue, which so keeps its lists."""

    @property
    def whole_request(self) -> PlacementRequest:
        """The request with which a copy of it, being a new placement, gives the same lists."""
        is_from_before = self.default_fatigue is None and self.request.fatigue is None
        return self.request.model_copy(update={"fatigue": 0.0}) if is_from_before else self.request

    @property
    def tag(self) -> str:
        """Changes with the definition, and when a placement is deleted and made again."""
        return tag_of([self.experiment, self.redefined(self.whole_request, self.variants).as_given()])

    def redefined(self, request: PlacementRequest, variants: list[Variant]) -> PlacementDefinition:
        definition = PlacementDefinition(request=request, public=self.public, variants=variants)
        return definition.model_copy(update={"metric": self.metric}) if self.metric else definition

    def adopting(self, name: str) -> PlacementDefinition:
        """Return the definition that gives every user what one variant's users get."""
        variant = next((each for each in self.variants if each.name == name), None)
        if variant is None:
            known = ", ".join(repr(each.name) for each in self.variants) or "none, so no experiment is running"
            raise InvalidError(f"variant: there is no variant {name!r}. The placement has {known}.")
        if not variant.model_version:
            # One request may be too small for both filters, or both lists of exclusions.
            with suppress(ValidationError):
                return self.redefined(PlacementRequest(**_layered(self.request, variant.request)), [])
        return self.redefined(self.request, [variant.model_copy(update={"share": 1.0})])

    def assign(self, user_id: str | None) -> Assignment:
        """Return the variant that an id draws, which depends on it and the experiment alone. With none, any."""
        if len(self.variants) < 2:
            return self.assignments[0]
        if user_id is None:
            draw = random.random()
        else:
            digest = hashlib.blake2b(f"{self.name}/{self.experiment}/{user_id}".encode(), digest_size=6).digest()
            draw = int.from_bytes(digest) / 2**48
        return self.assignments[bisect_right(self._upper_bounds, draw)]

    @cached_property
    def _upper_bounds(self) -> list[float]:
        sums = list(accumulate(variant.share for variant in self.variants))
        return [partial / sums[-1] for partial in sums]

    @cached_property
    def assignments(self) -> list[Assignment]:
        layers = ListRequest(fatigue=self.default_fatigue), self.request
        plain = Assignment(self.name, self.experiment, 0, None, layers, None)
        return [
            plain._replace(
                position=position,
                variant=variant.name,
                layers=(*layers, variant.request) if variant.request else layers,
                model_version=variant.model_version,
            )
            for position, variant in enumerate(self.variants)
        ] or [plain]


def _layered(base: PlacementRequest, changes: VariantRequest | None) -> dict[str, Any]:
    """Return the fields of one request that is served as these two layers are."""
    fields, filters = layered([base, changes] if changes else [base])
    return fields | {"filter": reduce(_both, filters)} if filters else fields


def _both(one: Filter, other: Filter) -> Filter:
    """Return a filter that holds where both do. Where they test one feature, the second goes under `$or`."""
    if one.keys().isdisjoint(other):
        return {**one, **other}
    if is_alternatives(OR, one.get(OR)):
        return {**one, OR: [_both(alternative, other) for alternative in one[OR]]}
    return {**one, OR: [other]}
