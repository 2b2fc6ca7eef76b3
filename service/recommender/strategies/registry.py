"""The strategy of each name."""

from collections.abc import Callable

from service.recommender.context import ServingContext
from service.recommender.goals import aim_of
from service.recommender.options import RankingOptions
from service.recommender.rules.own_items import staying
from service.recommender.strategies import because, lately, own, related
from service.recommender.strategies.plan import Plan
from service.recommender.users import User
from store.domain.list_requests import StrategyName


def for_you(context: ServingContext, user: User, options: RankingOptions) -> Plan:
    aim = aim_of(context, options)
    return Plan(context.scorer(user.state, staying(context, user, options), aim.goal), aim=aim)


STRATEGIES: dict[StrategyName, Callable[[ServingContext, User, RankingOptions], Plan]] = {
    "for-you": for_you,
    # The term of the query, which narrows any list, is all that a search has more.
    "search": for_you,
    "because": because.because,
    "similar": related.similar,
    "bought-together": related.bought_together,
    "trending": lately.trending,
    "new": lately.new,
    "buy-again": own.buy_again,
    "recently-seen": own.recently_seen,
}
