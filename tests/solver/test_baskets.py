"""The baskets' linked lists against a dense reading of their formula."""

from collections import defaultdict

import numpy as np
import pytest

from solver.models.live.baskets import HALF_WEIGHT_SECONDS, BasketEvents, Baskets

ITEMS = 12


def orders(seed):
    """Four orders for each user, days apart, as rows of user, item and time."""
    rng = np.random.default_rng(seed)
    return [
        (user, item, day * 86_400.0 + user)
        for user in range(15)
        for day in rng.choice(200, 4, replace=False)
        for item in rng.choice(ITEMS, rng.integers(1, 6), replace=False)
    ]


def as_events(rows):
    users, items, times = (np.array(column) for column in zip(*rows, strict=True))
    return BasketEvents(users, items, times, 0 * users, users * ITEMS + items, np.ones(len(rows), bool))


def dense(rows, cart, at):
    baskets = defaultdict(set)
    for user, item, time in rows:
        if time <= at:
            baskets[user, time].add(item)
    weights = np.zeros((len(cart), ITEMS))
    for row, source in enumerate(cart):
        own = {time: items for (_, time), items in baskets.items() if source in items}
        recency = {time: 1 / (1 + (max(own) - time) / HALF_WEIGHT_SECONDS) for time in own}
        for time, items in own.items():
            weights[row, list(items - set(cart))] += recency[time] * len(items & set(cart)) ** 2 / len(items)
        weights[row] /= np.sqrt(sum(recency.values()) + 3)
    return weights


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("at", [np.inf, 100 * 86_400.0])
def test_companions_follow_the_formula_after_additions_and_removals(seed, at):
    rows = orders(seed)
    baskets = Baskets()
    baskets.add(as_events(rows[::2]))
    baskets.add(as_events(rows[1::2]))
    again = [row for row in rows if row[:2] == rows[0][:2]]
    baskets.remove(np.array([3, -1, rows[0][0]]), np.array([-1, 11, rows[0][1]]))
    baskets.add(as_events(again))
    kept = [row for row in rows if row in again or (row[0] != 3 and row[1] != 11)]
    for cart in ([2], [0, 5, 7], [11, 40]):
        found = baskets.companions(np.array(cart), at, purchases=True).matrix(len(cart), ITEMS).toarray()
        assert found == pytest.approx(dense(kept, cart, at))
    assert dense(kept, [2], at).any()
    assert not len(baskets.companions(np.array([2]), at, purchases=False).items)
