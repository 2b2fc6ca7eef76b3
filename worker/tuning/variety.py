"""Keeping one bestseller out of most users' lists, where that costs little.

Accuracy hardly changes with the trend's weight near its best, while the lists change a lot: a little less of it, and
they are each user's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from solver.models.blend import Choice
from solver.models.recommender import Recommender
from solver.models.signals import IN_SESSION, REGULAR, RETURNING, TrainedModel
from solver.models.trend import TrendSignal
from solver.numerics.arrays import Matrix
from worker.tuning.comparison import REPLAY_K
from worker.tuning.questions import ModelView, Replay

TREND_SHARES = 0.9, 0.8, 0.7, 0.6
MAX_LOSS = 0.05
MAX_SHARE = 0.5
TOP = 5
"""No item should be among this many in over `MAX_SHARE` of the lists."""
USERS = 1_000
_CONTEXTS = [IN_SESSION, RETURNING, REGULAR]
"""Those of the lists that hold only items new to a known user. A list with their own items is varied by those."""


def with_trend_share(weights: Mapping[str, Matrix], share: float) -> dict[str, Matrix]:
    trend = weights[TrendSignal.name].copy()
    trend[_CONTEXTS] *= share
    return {**weights, TrendSignal.name: trend}


def bearable_shares(choices: Sequence[Choice], weights: Mapping[str, Matrix]) -> list[float]:
    """Return the shares of the trend that cost the choices little NDCG. `weights` must be for all their features."""
    discounts = 1 / np.log2(np.arange(2, REPLAY_K + 2))

    def gain(share: float) -> float:
        table = np.hstack(list(with_trend_share(weights, share).values()))
        total = 0.0
        for context, features, answers, _ in choices:
            if context in _CONTEXTS:
                best = np.argsort(-(features @ table[context]), kind="stable")[:REPLAY_K]
                total += float(answers[best] @ discounts[: len(best)])
        return total

    whole = gain(1)
    return [share for share in TREND_SHARES if gain(share) > (1 - MAX_LOSS) * whole]


def varied_weights(view: ModelView, trained: TrainedModel, shares: Sequence[float]) -> dict[str, Matrix]:
    """Return the weights with the most trend under which the lists are varied, as they would be served now.

    Where none of the shares makes them so, people do want the same things, and the weights stay.
    """
    assert view.data.events
    candidates = [with_trend_share(trained.blend.weights, share) for share in (1, *shares)]
    recommenders = [Recommender(replace(trained, blend=replace(trained.blend, weights=own))) for own in candidates]
    replay = Replay.at_end(view.data.events, USERS)
    counts = np.zeros((len(candidates), len(view.vectors)), np.int32)
    for items, user, *_ in replay.questions(view):
        inputs = recommenders[0].inputs(items, user)
        eligible = view.eligible(user, np.zeros(len(user.feedback.items), bool))
        for own, recommender in zip(counts, recommenders, strict=True):
            own[recommender.scorer_of(inputs).top_k(eligible, TOP).items] += 1
    return candidates[int(np.argmax(counts.max(axis=1) <= MAX_SHARE * len(replay)))]
