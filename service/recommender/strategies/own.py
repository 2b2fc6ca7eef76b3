"""The strategies that list a user's own items: `buy-again` and `recently-seen`."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.explanations.claims import Clause
from service.recommender.explanations.summaries import Narrator, Reasons
from service.recommender.options import RankingOptions
from service.recommender.strategies.plan import Plan
from service.recommender.users import User
from solver.models.repeat import RepeatSignal, RepeatTerm, decayed_counts
from solver.numerics.arrays import Mask
from solver.scoring.scorer import Scorer
from solver.scoring.terms import ShortList


def buy_again(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    """Where the model has learned when people come back to an item, it ranks. Else recent counts and the trend do."""
    history = user.state.history
    had = user.had()
    own = np.unique(history.items[had])
    wording = BuyAgain(had)
    if RepeatSignal.name in context.model.snapshot.blend.weights and len(own):
        return Plan(context.scorer(user.state, np.isin(user.seen, own)), wording, own)
    counts = decayed_counts(own.searchsorted(history.items[had]), history.times[had], user.state.at)
    scorer = Scorer(context.vectors, [RepeatTerm(ShortList(own, np.log1p(100 * counts)))])
    return Plan(scorer, wording, own)


def recently_seen(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    """The score is log((items + 1) / place), so that a boost by two halves an item's place."""
    seen = np.array(list(dict.fromkeys(user.state.history.items[user.saw()][::-1].tolist())), np.int64)
    scores = ShortList(seen, np.log((len(seen) + 1) / np.arange(1, len(seen) + 1)))
    return Plan(Scorer(context.vectors, [RepeatTerm(scores)]), RecentlySeen(), seen)


class BuyAgain(NamedTuple):
    """Says how often the user had an item."""

    had: Mask
    """Marks the events that count."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        history = narrator.user.state.history
        events = np.flatnonzero(self.had & (history.items == item)).tolist()
        if not events:
            return []
        verbs = [narrator.verb_of_event(item, history.types[event]) for event in events]
        count = len(np.unique(history.times[events][[verb == verbs[-1] for verb in verbs]]))
        how_often = "before" if count == 1 else "twice" if count == 2 else f"{count:,} times"
        crowd = narrator.crowd(item, is_rising) if "trend" in reasons else []
        return [Clause(f"you {verbs[-1].of('it')} {how_often}"), *crowd]


class RecentlySeen:
    """Says what the user last did with an item."""

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        history = narrator.user.state.history
        events = np.flatnonzero(narrator.user.saw() & (history.items == item))
        if not len(events):
            return []
        return [Clause(f"you {narrator.verb_of_event(item, history.types[events[-1]]).of('it')} earlier")]
