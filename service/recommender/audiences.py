"""The users who are most likely to want an item: each one's score for it, as their own list would give it.

Among a few thousand users, all are scored. Among more, only the likely ones are, so some of the best may be missed.
"""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.goals import aim_of
from service.recommender.options import DEFAULTS
from service.recommender.replies import Audience
from service.recommender.rules.own_items import staying
from service.recommender.users import load_user, user_of
from service.state.background import paced
from solver.models.likely_users import Summaries, links_to
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.scoring.query import Query, UserFeedback
from store.reading.live import counted_users_after, read_users
from store.reading.scans import scan_feedback

USERS_PER_PAGE = 100_000
LEAST_SCORED = 2_400
SCORED_PER_WANTED = 4
"""Of each page, so many are scored for each user who is asked for, if that is more."""


def audience(context: ServingContext, item_id: str, k: int) -> Audience:
    """Return the k users of highest score, less those who have the item or dislike it. Ties go by id."""
    best = heapq.nsmallest(k, _negated_scores(context, context.product_index(item_id), k))
    return {
        "item_id": item_id,
        "model_version": context.model.number,
        "users": [{"user_id": user_id, "score": -negated} for negated, user_id in best],
    }


def exact_scores(context: ServingContext, user_ids: Sequence[str], items: Indices) -> Matrix:
    """Return (users, items), with NaN where a user has the item, dislikes it or is gone."""
    goal = aim_of(context, DEFAULTS).goal
    scores = np.full((len(user_ids), len(items)), np.nan)
    for place, rows in paced(enumerate(read_users(context.state.db, context.dataset, user_ids))):
        if rows.created is None:
            continue
        # Keeping every user's state would push out those of the users who are being served.
        user = user_of(context, Query(user_ids[place]), context.state.users.of_rows(context.dataset, rows))
        user = user._replace(state=context.caught_up(user.state._replace(at=context.clock())))
        stays = staying(context, user)
        barred = {*user.seen[~stays].tolist(), *user.state.history.items[user.had()].tolist()}
        if is_open := [column for column, item in enumerate(items.tolist()) if item not in barred]:
            scores[place, is_open] = context.scorer(user.state, stays, goal).score(items[is_open])
    return scores


def _negated_scores(context: ServingContext, item: int, k: int) -> Iterator[tuple[float, str]]:
    last = ""
    while user_ids := counted_users_after(context.state.db, context.dataset, last, USERS_PER_PAGE):
        last = user_ids[-1]
        scores = _scores_of_the_likely(context, user_ids, item, max(LEAST_SCORED, SCORED_PER_WANTED * k))
        yield from ((-float(scores[user]), user_ids[user]) for user in np.flatnonzero(~np.isnan(scores)).tolist())


def _scores_of_the_likely(context: ServingContext, user_ids: Sequence[str], item: int, count: int) -> Vector:
    """Return a score for each user, which is NaN for all but about `count`."""
    scores = np.full(len(user_ids), np.nan)

    def score(users: Indices) -> Vector:
        scores[users] = exact_scores(context, [user_ids[user] for user in users.tolist()], np.array([item]))[:, 0]
        return scores[users]

    if len(user_ids) <= 2 * count:
        score(np.arange(len(user_ids)))
    else:
        _summaries(context, user_ids, item).search(score, count)
    return scores


def _summaries(context: ServingContext, user_ids: Sequence[str], item: int) -> Summaries:
    catalogue = context.catalogue
    recommender = context.model.recommender
    only_it = load_user(context, Query(None, history=[catalogue.ids[item]])).state
    links = links_to(item, recommender.trained, recommender.inputs(context.item_state(only_it), only_it))
    summaries = Summaries(len(user_ids), links, context.clock())
    own_items = recommender.own_items(context.dataset.meanings.has_stronger_than_wants)
    size = len(links)
    with context.state.db.read(slow=True) as connection:
        for scanned, feedback in paced(scan_feedback(connection, context.dataset, user_ids, catalogue.ids[:size])):
            liked = feedback.event_strengths > 0
            users, items = np.divmod(scanned.events.pairs[liked], size)
            summaries.add(users, catalogue.products.of(items), scanned.events.times[liked])
            users, items = np.divmod(feedback.pairs, size)
            pairs = UserFeedback(catalogue.products.of(items), feedback.weights, feedback.ratings, feedback.standings)
            summaries.add_standings(users[pairs.items == item], pairs.standings[pairs.items == item])
            summaries.add_own_items(users[own_items.staying(pairs) & (pairs.weights > 0)])
    return summaries
