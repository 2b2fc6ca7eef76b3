"""The features and the measure of the goals, against plain readings of their definitions."""

import math

import numpy as np
import pytest

from solver.evaluation.ranking import per_user_gain
from solver.meanings import Meaning, Standing
from solver.models import intent
from solver.models.data import PositiveEvents
from solver.models.sales import SalesSignal
from solver.models.signals import SignalData
from solver.numerics.arrays import Sparse

DAY = 86_400


def test_a_lists_gain_is_the_discounted_price_of_its_hits_over_the_mean_best():
    relevant = Sparse(np.array([[1, 1, 0], [0, 0, 1]]))
    second = 1 / math.log2(3)

    gains = per_user_gain(np.array([[2, 0], [2, -1]]), relevant, np.array([10.0, 20, 5]))

    assert gains == pytest.approx(np.array([10 * second, 5]) / ((20 + 10 * second + 5) / 2))


def test_sales_count_each_buyer_once_at_their_last_purchase():
    times = np.array([0, 30, 27, 30.0]) * DAY
    events = PositiveEvents(np.array([0, 2, 4]), np.array([0, 0, 0, 1]), times, np.array([True, True, True, False]))

    features = SalesSignal.fit(SignalData(events, np.array([2, 1]), None, True, print))["features"]

    assert features[0, 1:] == pytest.approx(np.log1p([1.5, 1 + 2**-0.1, 2]))
    assert features[:, 0] == pytest.approx(np.log([(3 + 5) / (2 + 5), 5 / (1 + 5), 1]))


def test_intent_tells_a_cart_that_a_later_purchase_passed_over_from_a_look_of_this_visit():
    items, times = np.array([5, 7, 9, 9]), np.array([0, 120, DAY, DAY + 60.0])
    meanings = np.array([Meaning.WANT, Meaning.PURCHASE, Meaning.LOOK, Meaning.LOOK])
    standings = np.array([Standing.WANTS, Standing.HAS, Standing.LOOKED])
    rates = np.arange(10, dtype=np.float32)

    listed, features = intent._features(
        items, times, np.ones(4), meanings, np.unique(items), standings, rates, DAY + 120
    )

    looked, _, wanted = features.reshape(3, 3, -1)
    assert listed.tolist() == [9, 7, 5]
    assert looked[0] == pytest.approx([1, 0, math.log(2), 1, 0, math.log(2 / 8 * 5), 9, math.log(5), 0])
    assert wanted[1] == pytest.approx([1, math.log(3), math.log(1443), 0, 1, math.log(2 / 3), 5, math.log(5), 0])
    assert not looked[1:].any()
