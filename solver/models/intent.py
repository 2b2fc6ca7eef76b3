"""The part of the `repeat` term that says how near a user is to buying each item that they have turned to."""

from typing import Any

import numpy as np
from numba import float32, float64, int64

from solver.meanings import Goal, Meaning, Standing
from solver.models.repeat import MAX_EVENTS, OwnItemsSignal
from solver.models.sales import SalesSignal, sales_by_item
from solver.models.signals import SESSION_SECONDS, Blend, TermInputs, TrainedModel
from solver.numerics.arrays import Indices, Matrix, Vector
from solver.numerics.compiled import kernel, readonly
from solver.numerics.ordering import first_at_least

_OPEN, _PLACE, _AGE, _IN_VISIT, _PASSED_OVER, _USER_RATE, _ITEM_RATE, _DWELL, _VISITS = range(9)
_EACH = 9
FEATURES = 3 * _EACH
"""One set for the items that the user only looked at, one for those that they want, and one for those they have:

one; the log of its place among their items, latest first; the log of the minutes since its last event; whether that
was in this visit; whether they have bought something since; the log of the share of such items that this user bought;
the log of the share of its users who bought it; the log of the seconds spent on it; and the log of its visits.
"""
_LONGEST_DWELL = 600


class IntentSignal(OwnItemsSignal):
    """The signal of a user's looks and carts, for the goal of purchases."""

    name = "intent"
    least_evidence = -np.inf
    # Where every cart follows a view, the data cannot tell which of the two matters. It is the cart.
    expected_weights = 5.0 * (np.arange(FEATURES) == _EACH + _OPEN)

    def __init__(self, trained: TrainedModel) -> None:
        super().__init__(trained)
        if self.weights is not None:
            self._item_rates = np.ascontiguousarray(sales_by_item(trained)[:, 0])

    @classmethod
    def default_weights(cls, blend: Blend) -> Vector | None:
        return cls.open_items_first() / 10 if blend.goal == Goal.PURCHASE and SalesSignal.name in blend.arrays else None

    @staticmethod
    def open_items_first() -> Vector:
        """Return weights that put first what a user wants, and then what they looked at, each with the latest first."""
        weights = np.zeros((3, _EACH))
        weights[:2, _OPEN] = 50, 56
        weights[:2, _AGE] = -2
        return weights.ravel()

    def _own(self, inputs: TermInputs) -> tuple[Indices, Matrix]:
        history, feedback, *_ = inputs.user
        events = (
            column[-MAX_EVENTS:] for column in (history.items, history.times, history.strengths, history.meanings)
        )
        return _features(*events, feedback.items, feedback.standings, self._item_rates, inputs.user.at)


_INTEGERS = readonly(int64)


@kernel(_INTEGERS, readonly(float64), readonly(float64), _INTEGERS, _INTEGERS, _INTEGERS, readonly(float32), float64)
def _features(
    items: Any, times: Any, strengths: Any, meanings: Any, own: Any, standings: Any, item_rates: Any, at: float
) -> Any:
    values = np.zeros((min(len(own), len(items)), _EACH))
    places = np.empty(len(values), np.int64)
    last_visits = np.empty(len(values), np.int64)
    bought = np.zeros(len(values), np.bool_)
    wanted = np.zeros(len(values), np.bool_)
    rows = np.full(len(own), -1)
    count = visit = 0
    later = at
    bought_at = -np.inf
    for event in range(len(items) - 1, -1, -1):
        time = times[event]
        if strengths[event] <= 0 or not time <= at:
            continue
        if later - time > SESSION_SECONDS:
            visit += 1
        place = first_at_least(own, items[event])
        row = rows[place]
        if row < 0:
            row = rows[place] = count
            count += 1
            places[row] = place
            last_visits[row] = -1
            values[row, _PLACE] = np.log(count)
            values[row, _AGE] = np.log1p((at - time) / 60)
            values[row, _IN_VISIT] = visit == 0
            values[row, _PASSED_OVER] = bought_at >= time
        values[row, _DWELL] += later - time if later - time < _LONGEST_DWELL else 0
        values[row, _VISITS] += last_visits[row] != visit
        last_visits[row] = visit
        wanted[row] |= meanings[event] == Meaning.WANT.value
        if meanings[event] == Meaning.PURCHASE.value:
            bought[row] = True
            bought_at = max(bought_at, time)
        later = time

    of_all = np.log((bought.sum() + 1) / (count + 5) * 5)
    of_wanted = np.log(((bought & wanted).sum() + 1) / (wanted.sum() + 2) * 2)
    features = np.zeros((count, FEATURES))
    for row in range(count):
        standing = standings[places[row]]
        if Standing.LOOKED.value <= standing <= Standing.HAS.value:
            values[row, _OPEN] = 1
            values[row, _USER_RATE] = of_wanted if standing == Standing.WANTS.value else of_all
            values[row, _ITEM_RATE] = item_rates[min(own[places[row]], len(item_rates) - 1)]
            values[row, _DWELL] = np.log1p(values[row, _DWELL] / 30)
            values[row, _VISITS] = np.log(values[row, _VISITS])
            for column in range(_EACH):
                features[row, (standing - Standing.LOOKED.value) * _EACH + column] = values[row, column]
    return own[places[:count]], features
