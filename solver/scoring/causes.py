"""Finding the causes that lead in a list's scores, which are given as (signals, t items, causes) values."""

from typing import Any

import numpy as np
from numba import float64, int64

from solver.numerics.compiled import inlined, kernel, readonly
from solver.numerics.ordering import ascending_order, first_at_least, keep_strongest


@kernel(readonly(int64), readonly(int64))
def distinct_by_rank(items: Any, ranks: Any) -> Any:
    """Return the distinct items, in the order of their ranks."""
    distinct = np.empty(len(items), np.int64)
    count = 0
    for place in ascending_order(ranks[items]):
        if not count or distinct[count - 1] != items[place]:
            distinct[count] = items[place]
            count += 1
    return distinct[:count]


@kernel(float64[:, ::1], readonly(int64), readonly(int64), readonly(float64, 2), readonly(int64))
def add_columns(values: Any, causes: Any, items: Any, by_item: Any, ranks: Any) -> None:
    """Add the column of each of some items to its own among the `causes`, which are in the order of their ranks."""
    ordered = ranks[causes]
    for column, item in enumerate(items):
        cause = first_at_least(ordered, ranks[item])
        for row in range(len(values)):
            values[row, cause] += by_item[row, column]


@inlined
def _totals(values: Any, item: int) -> Any:
    totals = np.zeros(values.shape[2])
    for signal in range(len(values)):
        for cause in range(len(totals)):
            totals[cause] += values[signal, item, cause]
    return totals


@inlined
def _highest(keys: Any, count: int) -> Any:
    """Return the places of the highest keys above zero, at most `count`, the highest first."""
    places = keep_strongest(keys, count)
    found = 0
    falling = np.empty(len(places))
    for place in places:
        if keys[place] > 0:
            places[found] = place
            falling[found] = -keys[place]
            found += 1
    order = ascending_order(falling[:found])
    for number in range(found):
        order[number] = places[order[number]]
    return order


@kernel(readonly(float64, 3), int64)
def largest_causes(values: Any, count: int) -> Any:
    """Return each item's `count` largest causes, for or against, as runs that end at `ends`.

    Returns:
        causes, their sums over the signals, and the signal that leads in each, as (lines,) arrays; `ends` (t,);
        and for each item the sum of its other causes, or NaN if it has none.
    """
    signals, items, width = values.shape
    causes = np.empty(items * min(count, width), np.int64)
    leaders = np.zeros(len(causes), np.int64)
    sums = np.empty(len(causes))
    ends = np.empty(items, np.int64)
    rests = np.empty(items)
    sizes = np.empty(width)
    line = 0
    for item in range(items):
        totals = _totals(values, item)
        for cause in range(width):
            sizes[cause] = abs(totals[cause])
        for cause in _highest(sizes, min(count, width)):
            causes[line] = cause
            sums[line] = totals[cause]
            for signal in range(signals):
                if (values[signal, item, cause] - values[leaders[line], item, cause]) * totals[cause] > 0:
                    leaders[line] = signal
            totals[cause] = 0
            line += 1
        ends[item] = line
        rest = 0.0
        left = 0
        for total in totals:
            rest += total
            left += total != 0
        rests[item] = rest if left else np.nan
    return causes[:line], sums[:line], leaders[:line], ends, rests


@kernel(readonly(float64, 3), int64, float64)
def favouring_causes(values: Any, count: int, min_share: float) -> Any:
    """Return, as (signals, t, count), the causes through which each signal speaks most for each item, and their sums.

    Of the causes that give a signal at least `min_share` of what its largest gives, those lead that do over all
    signals. One that is against the item is no reason for it. A place that no cause fills has the sum zero.
    """
    signals, items, width = values.shape
    causes = np.zeros((signals, items, count), np.int64)
    sums = np.zeros((signals, items, count))
    keys = np.empty(width)
    for item in range(items):
        totals = _totals(values, item)
        for signal in range(signals):
            least = 0.0
            for cause in range(width if signals > 1 else 0):
                least = max(least, min_share * values[signal, item, cause])
            for cause in range(width):
                own = values[signal, item, cause]
                keys[cause] = totals[cause] if own > 0 and own >= least else 0
            for number, cause in enumerate(_highest(keys, count)):
                causes[signal, item, number] = cause
                sums[signal, item, number] = keys[cause]
    return causes, sums
