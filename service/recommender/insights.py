"""What a whole model says: its components' sizes, its groups' affinities, and the spread of its biases."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from service.recommender.context import ServingContext
from service.recommender.explanations.groups import item_group_names, user_group_names
from solver.components.decomposition import NAMES
from solver.numerics.arrays import Indices, Mask, Matrix, Vector
from solver.scoring.vectors import exact_scores
from store.snapshots.format import Rows

BINS = 30
EXTREMES = 10
NEW_SHARE = 0.25
"""An item is new if its first event came after this share of the time that the events span."""


class ComponentSize(TypedDict):
    """How large one component is."""

    norm: Annotated[float, Field(description="The Frobenius norm, over all users and items.")]
    rms: Annotated[float, Field(description="Its typical size in one score.")]
    share: float


class ComponentNorms(TypedDict):
    """The size of each of the nine components."""

    components: dict[str, ComponentSize]


class Group(TypedDict):
    """A group of users or of items."""

    label: str
    size: int


class Affinities(TypedDict):
    """How much each group of users favours each group of items."""

    user_groups: list[Group]
    item_groups: list[Group]
    affinities: Annotated[list[list[float]], Field(description="`group_affinity`, with a row for each user group.")]


class Distribution(TypedDict):
    """The spread of the users' or the items' biases."""

    count: int
    std: float
    min: float
    p5: float
    median: float
    p95: float
    max: float
    edges: list[float]
    counts: Annotated[list[int], Field(description="A histogram between the `edges`.")]


class ItemBias(TypedDict):
    """How far an item's mean score lies from the overall mean."""

    item_id: str
    title: str | None
    bias: float
    users: Annotated[int, Field(description="Those whose events were in its favour at training.")]


class Biases(TypedDict):
    """The overall mean score, and how far users and items lie from it."""

    mean_score: float
    users: Distribution
    items: Distribution
    highest_items: list[ItemBias]
    lowest_items: list[ItemBias]
    lowest_established_items: Annotated[
        list[ItemBias],
        Field(
            description="Unless the model predicts ratings, a new item scores low for want of events. So this then"
            " leaves out the items that have none, or none in the first quarter of the time that the events span."
        ),
    ]
    predicts_ratings: bool


def component_norms(context: ServingContext) -> ComponentNorms:
    snapshot = context.model.snapshot
    pairs = len(snapshot.users.counts) * len(snapshot.items.counts)
    sizes = zip(NAMES, snapshot.component_norms, snapshot.component_shares().values(), strict=True)
    return {"components": {name: {"norm": rms * pairs**0.5, "rms": rms, "share": share} for name, rms, share in sizes}}


def affinities(context: ServingContext) -> Affinities:
    users = context.model.snapshot.users.groups
    items = context.model.snapshot.items.groups

    def described(names: list[str], sizes: Any) -> list[Group]:
        return [{"label": name, "size": size} for name, size in zip(names, sizes.tolist(), strict=True)]

    return {
        "user_groups": described(user_group_names(context), np.bincount(users.members)),
        "item_groups": described(item_group_names(context), np.bincount(items.members)),
        "affinities": (users.split.offsets @ items.split.offsets.T).tolist(),
    }


def biases(context: ServingContext) -> Biases:
    """A bias is a row's mean score less the overall mean: its group's component and its own together."""
    catalogue = context.catalogue
    snapshot = context.model.snapshot
    users = snapshot.users
    items = snapshot.items
    model = snapshot.model
    of_items = _biases(model.item_factors, items, users)
    item_of = context.model.binding.items
    predicts_ratings = model.rating_range is not None
    listed = np.flatnonzero((item_of >= 0) & catalogue.listed[item_of])
    falling = listed[np.argsort(-of_items[listed], kind="stable")]
    established = falling if predicts_ratings else falling[~_are_new(context, item_of[falling])]

    def described(ranked: Indices) -> list[ItemBias]:
        return [
            {
                "item_id": items.ids.id_at(row),
                "title": catalogue.product_title(item_of[row]),
                "bias": float(of_items[row]),
                "users": int(items.counts[row]),
            }
            for row in ranked[:EXTREMES].tolist()
        ]

    return {
        "mean_score": float(users.groups.split.mean @ items.groups.split.mean),
        "users": _distribution(_biases(context.model.loaded.user_factors, users, items)),
        "items": _distribution(of_items),
        "highest_items": described(falling),
        "lowest_items": described(falling[::-1]),
        "lowest_established_items": described(established[::-1]),
        "predicts_ratings": predicts_ratings,
    }


def _are_new(context: ServingContext, products: Indices) -> Mask:
    known = context.events().first_times
    first_times = np.append(known, np.full(len(context.catalogue), np.inf))[products]
    timed = known[np.isfinite(known)]
    if not len(timed):
        return first_times == np.inf
    return first_times > timed.min() + NEW_SHARE * (context.with_live_counts().clock() - timed.min())


def _biases(factors: Matrix, own: Rows, other: Rows) -> Vector:
    mean = other.groups.split.mean
    return exact_scores(factors, np.arange(len(factors)), mean) - own.groups.split.mean @ mean


def _distribution(values: Vector) -> Distribution:
    low = float(values.min())
    high = float(values.max())
    counts, edges = np.histogram(values, BINS, (low, max(high, low + 1e-6 * (1 + abs(low)))))
    p5, median, p95 = np.percentile(values, [5, 50, 95]).tolist()
    return {
        "count": len(values),
        "std": float(values.std()),
        "min": low,
        "p5": p5,
        "median": median,
        "p95": p95,
        "max": high,
        "edges": edges.tolist(),
        "counts": counts.tolist(),
    }
