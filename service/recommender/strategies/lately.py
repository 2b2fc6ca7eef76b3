"""The strategies that are the same for every user: `trending` and `new`."""

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause
from service.recommender.explanations.summaries import Narrator, Reasons
from service.recommender.novelty import newest_first
from service.recommender.options import RankingOptions
from service.recommender.strategies.plan import Plan
from service.recommender.users import User
from service.state.costs import spend
from solver.models.trend import TrendSignal
from solver.numerics.arrays import Vector
from solver.scoring.query import UserState
from solver.scoring.scorer import Scorer
from solver.scoring.terms import BaselineTerm, ItemScores
from store.domain.conditions import duration_seconds
from store.domain.records import EPOCH

_TIE_WEIGHT = 1e-7
_UNITS = {"s": "second", "m": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}


def trending(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    context = context.with_live_counts()
    state = _on_the_clock(context, user)
    recommender = context.model.recommender
    trend = recommender.signal(TrendSignal).trending(recommender.inputs(context.item_state(state), state))
    wording = Trending(options.window, state.at)
    if options.window is None:
        return Plan(Scorer(context.vectors, [trend]), wording)
    live = context.live
    assert live
    at = state.at
    # While the clock runs, the window moves by whole seconds, so that its counts serve many requests.
    start = (math.floor(at) if state.is_now else at) - duration_seconds(options.window)
    end = live.counts_at(at, True).newest if state.is_now else at

    def counted() -> ItemScores:
        spend(live.size / 20_000)
        size = len(trend.scores.values)
        users = live.users_between(start, end)[:size]
        users = np.pad(users, (0, size - len(users)))
        return ItemScores(np.log1p(users) + _TIE_WEIGHT * trend.scores.values)

    scores = context.derived(("window", options.window), counted, trend.scores, start, end)
    return Plan(Scorer(context.vectors, [BaselineTerm("trend", scores, context.vectors)]), wording)


def _on_the_clock(context: ServingContext, user: User) -> UserState:
    """Return nobody's state at the request's time. A model that ignores time has not read the dataset's clock."""
    return context.with_live_counts().nobody(None if user.state.is_now else user.state)


def new(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    newest = newest_first(context)
    scorer = Scorer(context.vectors, [BaselineTerm("trend", newest.scores, context.vectors)])
    wording = Newest(newest.appeared)
    if options.window is None:
        return Plan(scorer, wording)
    within = newest.ages.searchsorted(duration_seconds(options.window) - _on_the_clock(context, user).at, "right")
    return Plan(scorer, wording, ruled_out=newest.items[within:])


class Trending(NamedTuple):
    """Says how many had an item lately, or within a window."""

    window: str | None
    at: float

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        claims = narrator.claims.at(self.at)
        if self.window is None:
            clause = (claims.trending(item) if is_rising else None) or claims.popular(item)
        else:
            count, unit = self.window[:-1], _UNITS[self.window[-1]]
            clause = claims.trending_in(item, self.window, unit if count == "1" else f"{count} {unit}s")
        return [clause] if clause else []


class Newest(NamedTuple):
    """Says when an item appeared, if that is known."""

    appeared: Vector

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        if not -6e10 < (appeared := float(self.appeared[item])) < 2.5e11:
            return []
        day = EPOCH + timedelta(seconds=appeared)
        return [Clause(f"added on {day.day} {day:%B %Y}")]
