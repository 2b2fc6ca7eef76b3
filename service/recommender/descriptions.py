"""What a reply says of a list's items, its groups and its anchor."""

from collections.abc import Sequence
from itertools import islice
from typing import cast

from service.recommender.context import ServingContext
from service.recommender.explanations.summaries import Narrator
from service.recommender.replies import Anchor, ItemGroup, RecommendedItem
from service.recommender.rules.reranking import Page
from service.recommender.users import User
from store.domain.list_requests import ALL_FIELDS
from store.domain.shown_features import shown


def described_items(context: ServingContext, page: Page, fields: Sequence[str] | None) -> list[RecommendedItem]:
    items = cast(list[RecommendedItem], context.scored_items(page.ranked._replace(items=page.shown)))
    if fields or page.has_placed:
        for described, product, item in zip(items, page.ranked.items.tolist(), page.shown.tolist(), strict=True):
            if fields:
                features = context.catalogue.features_of(item)
                described["features"] = features if ALL_FIELDS in fields else shown(features, fields)
            if product in page.pinned:
                described["pinned"] = True
            if product in page.promoted:
                described["promoted"] = True
            if product in page.explored:
                described["explored"] = True
    return items


def described_groups(page: Page, items: Sequence[RecommendedItem]) -> list[ItemGroup]:
    rest = iter(items)
    runs = [(group.value, list(islice(rest, group.size))) for group in page.groups]
    return [{"value": value, "score": own[0]["score"], "items": own} for value, own in runs]


def described_anchor(context: ServingContext, user: User, item: int) -> Anchor:
    product = context.product_index(context.catalogue.ids[item])
    item_id = context.catalogue.ids[product]
    title = context.catalogue.product_title(product)
    heading = f"Because you {Narrator(context, user).verb(product).of(title or item_id)}"
    return {"item_id": item_id, "title": title, "heading": heading}
