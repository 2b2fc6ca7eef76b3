"""What is asked of one list, once a request has been laid over its placement."""

from collections.abc import Sequence
from typing import Any

from pydantic import ConfigDict, SkipValidation

from service.state.visits import Visit
from store.domain import limits
from store.domain.conditions import Filter
from store.domain.errors import InvalidError
from store.domain.list_requests import ALL_FIELDS, ListRequest, StrategyName, layered
from store.domain.shown_features import SHELF_FIELDS
from store.impressions.responses import NO_RESPONSES, ItemResponses


class RankingOptions(ListRequest):
    """Every field of a list request, with what the server adds to it."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    strategy: StrategyName = "for-you"
    filters: SkipValidation[Sequence[Filter]] = ()
    """The `filter` of each layer. All must hold."""
    responses: SkipValidation[ItemResponses] = NO_RESPONSES
    """What `explore` learns from."""
    visit: SkipValidation[Visit | None] = None
    """What `fatigue` goes by, if the caller has read it already."""
    used_anchors: SkipValidation[Sequence[str]] = ()
    """Those of the page's earlier `because` shelves."""
    for_public: bool = False
    """Whether a public key asks. Explanations then name no friend, no hidden item and no rule."""
    as_likeness: bool = False
    """Whether the scores of `similar` are the model's likeness itself, as `/similar-items` gives it."""

    @classmethod
    def of(cls, *layers: ListRequest) -> "RankingOptions":
        """Return the options of some requests, each laid over those before it, or say what a list would lack."""
        options = cls.unchecked(*layers)
        if options.strategy in ("similar", "bought-together") and not options.item_ids:
            raise InvalidError(f"item_ids: the strategy {options.strategy} needs the product on the page, or the cart.")
        if options.strategy == "search" and options.query is None:
            raise InvalidError("query: the strategy search needs the words to search for.")
        if options.group_by and options.length > limits.MAX_K:
            raise InvalidError(f"group_size: k times group_size may be at most {limits.MAX_K:,}. Ask in parts.")
        return options

    @classmethod
    def unchecked(cls, *layers: ListRequest) -> "RankingOptions":
        """As `of`, for a placement, to which a request may yet add."""
        fields, filters = layered(layers)
        if "query" in fields and fields.get("strategy", "for-you") == "for-you":
            fields["strategy"] = "search"
        # People search for what they have had before, too.
        if fields.get("include_seen") or (fields.get("strategy") == "search" and "seen_types" not in fields):
            fields["seen_types"] = []
        return DEFAULTS.changed(**fields, filters=filters)

    @property
    def length(self) -> int:
        """The most items that the list may have."""
        return self.k * self.group_size if self.group_by else self.k

    def changed(self, **fields: Any) -> "RankingOptions":
        return self.model_copy(update=fields)

    def anchored(self, item_id: str) -> "RankingOptions":
        """Return the options with an anchor in the place of the product on the page, unless there is one."""
        return self if self.item_ids else self.changed(item_ids=[item_id])

    def made_public(self) -> "RankingOptions":
        """Return the options for a public key. To it, `*` in a stored placement is only what a shelf shows."""
        fields = self.fields
        if fields and ALL_FIELDS in fields:
            fields = [*(name for name in fields if name != ALL_FIELDS), *SHELF_FIELDS]
        return self.changed(for_public=True, fields=fields)


DEFAULTS = RankingOptions()
