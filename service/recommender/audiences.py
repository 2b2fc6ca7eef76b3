"""The users who are most likely to want an item: each one's score for it, as their own list would give it."""

import heapq
from collections.abc import Iterator

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.goals import aim_of
from service.recommender.options import DEFAULTS
from service.recommender.replies import Audience
from service.recommender.rules.own_items import staying
from service.recommender.users import user_of
from service.state.background import paced
from solver.scoring.query import Query
from store.reading.live import read_users_after

USERS_PER_PAGE = 500


def audience(context: ServingContext, item_id: str, k: int) -> Audience:
    """Return the k users of highest score, less those who have the item or dislike it. Ties go by id."""
    best = heapq.nsmallest(k, _negated_scores(context, context.product_index(item_id)))
    return {
        "item_id": item_id,
        "model_version": context.model.number,
        "users": [{"user_id": user_id, "score": -negated} for negated, user_id in best],
    }


def _negated_scores(context: ServingContext, item: int) -> Iterator[tuple[float, str]]:
    items = np.array([item])
    goal = aim_of(context, DEFAULTS).goal
    last = ""
    while page := read_users_after(context.state.db, context.dataset, last, USERS_PER_PAGE):
        for last, rows in paced(page.items()):
            # Keeping every user's state would push out those of the users who are being served.
            user = user_of(context, Query(last), context.state.users.of_rows(context.dataset, rows))
            user = user._replace(state=context.caught_up(user.state._replace(at=context.clock())))
            stays = staying(context, user)
            if item not in user.seen[~stays] and item not in user.state.history.items[user.had()]:
                yield -float(context.scorer(user.state, stays, goal).score(items)[0]), last
