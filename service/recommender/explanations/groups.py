"""The groups of users and of items that a model's components speak of, as the catalogue now has them."""

from collections import Counter

import numpy as np
import orjson

from service.recommender.context import ServingContext
from solver.numerics.arrays import Indices, Matrix, Vector
from store.snapshots.groups import Groups


def item_groups(context: ServingContext, items: Indices, vectors: Matrix) -> Indices:
    """Return the groups of some items, whose vectors these are. Each is worked out when it is first needed."""
    known = context.derived("groups by item", lambda: np.full(len(context.catalogue), -1, np.int32))
    for place in np.flatnonzero(known[items] < 0).tolist():
        known[items[place]] = _item_group(context, int(items[place]), vectors[place])
    return known[items]


def _item_group(context: ServingContext, item: int, vector: Vector) -> int:
    """It goes by the item's present features, or by its vector if they do not decide it."""
    trained = context.model.snapshot.items
    stored = context.catalogue.features[item]
    row = context.model.binding.row_of(item)
    if row >= 0 and trained.keeps_group(row, stored):
        return int(trained.groups.members[row])
    group = trained.feature_row(-1, orjson.loads(stored), stored).group
    return group if group >= 0 else trained.groups.by_vector(vector)


def user_group_names(context: ServingContext) -> list[str]:
    groups = context.model.snapshot.users.groups
    return context.derived("user groups", lambda: _names(context, groups, "users", "fans of"))


def item_group_names(context: ServingContext) -> list[str]:
    groups = context.model.snapshot.items.groups
    return context.derived("item groups", lambda: _names(context, groups, "items", "items like"))


def _names(context: ServingContext, groups: Groups, side: str, lead: str) -> list[str]:
    """A group with no typical feature takes the present title of a typical item that is listed."""
    if len(groups.labels) == 1 and groups.classes is None:
        return [f"all {side}"]
    catalogue = context.catalogue
    names: list[str] = []
    taken: Counter[str] = Counter()
    for label, exemplars in zip(groups.labels, groups.exemplars, strict=True):
        if label is None:
            items = context.model.binding.items_of(np.array(exemplars, np.int64)).tolist()
            listed = (item for item in items if item >= 0 and catalogue.listed[item])
            titles = (catalogue.product_title(item) or catalogue.ids[item] for item in listed)
            label = next((name for title in titles if (name := f"{lead} {title}") not in taken), f"other {side}")
        taken[label] += 1
        names.append(label if taken[label] == 1 else f"{label} ({taken[label]})")
    return names
