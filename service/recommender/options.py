"""What is asked of one list, once a request has been laid over its placement."""

from collections.abc import Sequence
from typing import Any

from pydantic import ConfigDict, SkipValidation

from store.domain.conditions import Filter
from store.domain.errors import InvalidError
from store.domain.list_requests import ALL_FIELDS, ListRequest, StrategyName
from store.impressions.responses import NO_RESPONSES, ItemResponses

_LIST_FIELDS = frozenset(ListRequest.model_fields)
_SHELF_FIELDS = ("image", "price", "url")
"""The features that /whyrec.js draws."""


class RankingOptions(ListRequest):
    """Every field of a list request, with what the server adds to it."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    strategy: StrategyName = "for-you"
    filters: SkipValidation[Sequence[Filter]] = ()
    """The `filter` of each layer. All must hold."""
    responses: SkipValidation[ItemResponses] = NO_RESPONSES
    """What `explore` learns from."""
    for_public: bool = False
    """Whether a public key asks. Explanations then name no friend, no hidden item and no rule."""
    as_likeness: bool = False
    """Whether the scores of `similar` are the model's likeness itself, as `/similar-items` gives it."""

    @classmethod
    def of(cls, *layers: ListRequest) -> "RankingOptions":
        """Lay each request over those before it. Its fields override theirs, but filters and `exclude` add up."""
        merged: dict[str, Any] = {}
        filters = []
        exclude: list[str] = []
        for layer in layers:
            names = layer.model_fields_set & _LIST_FIELDS
            given = {name: value for name in names if (value := getattr(layer, name)) is not None}
            if conditions := given.pop("filter", None):
                filters.append(conditions)
            exclude += given.pop("exclude", ())
            if given.get("strategy") not in (None, "trending", "new"):
                merged.pop("window", None)
            merged |= given
        if merged.get("include_seen"):
            merged["seen_types"] = []
        options = DEFAULTS.changed(**merged, filters=filters, exclude=exclude)
        if options.strategy in ("similar", "bought-together") and not options.item_ids:
            raise InvalidError(f"item_ids: the strategy {options.strategy} needs the product on the page, or the cart.")
        return options

    def changed(self, **fields: Any) -> "RankingOptions":
        return self.model_copy(update=fields)

    def made_public(self) -> "RankingOptions":
        """Return the options for a public key. To it, `*` in a stored placement is only what a shelf shows."""
        fields = self.fields
        if fields and ALL_FIELDS in fields:
            fields = [*(name for name in fields if name != ALL_FIELDS), *_SHELF_FIELDS]
        return self.changed(for_public=True, fields=fields)


DEFAULTS = RankingOptions()
