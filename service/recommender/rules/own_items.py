"""Which of a user's own items a list may hold: by the request, by the dataset's setting, or else by the data."""

from collections.abc import Sequence

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.goals import aim_of
from service.recommender.options import DEFAULTS, RankingOptions
from service.recommender.users import User
from solver.numerics.arrays import Indices, Mask
from solver.scoring.scorer import Scorer

TOO_SOON = 0.1
"""As a share of the usual time until people have an item again."""


def staying(context: ServingContext, user: User, options: RankingOptions = DEFAULTS) -> Mask:
    """Mark the items of the user's feedback that stay. One that they dislike never does."""
    if (seen_types := _seen_types(context, options)) is not None:
        return ~np.isin(user.seen, user.with_events_of(seen_types), assume_unique=True)
    rule = context.model.recommender.own_items(context.dataset.meanings.has_stronger_than_wants)
    return rule.staying(user.state.feedback)


def just_had(context: ServingContext, user: User, options: RankingOptions) -> Indices:
    """Return the items that stay because people come back to them, but that the user had too lately to want again.

    A personal list needs no such rule, since its signal `repeat` goes by the time.
    """
    comebacks = context.model.recommender.trained.comebacks
    if comebacks is None or _seen_types(context, options) is not None:
        return user.seen[:0]
    history = user.state.history
    too_soon = TOO_SOON * comebacks.intervals.take(history.items, mode="clip")
    is_recent = (user.state.at - history.times < too_soon) & comebacks.comes_back.take(history.items, mode="clip")
    return history.items[is_recent & user.had()] if is_recent.any() else user.seen[:0]


def personal_scorer(context: ServingContext, user: User) -> Scorer:
    """Return the user's scorer, as for a list with no request field."""
    return context.scorer(user.state, staying(context, user), aim_of(context, DEFAULTS).goal)


def _seen_types(context: ServingContext, options: RankingOptions) -> Sequence[str] | None:
    """Return the request's, or else the dataset's. With None, the data decides."""
    return context.dataset.settings.seen_types if options.seen_types is None else options.seen_types
