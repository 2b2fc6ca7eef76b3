"""Sorting and binary search for kernels. Numba's own add ten seconds to the compiling of a first start."""

from typing import Any

import numpy as np

from solver.numerics.compiled import inlined


@inlined
def ascending_order(values: Any) -> Any:
    """Return `np.argsort(values)` by Shell's sort. Equal values come in any order, and none may be NaN."""
    order = np.empty(len(values), np.int64)
    for place in range(len(values)):
        order[place] = place
    gap = len(values)
    while gap > 1:
        gap = max(1, 5 * gap // 11)
        for place in range(gap, len(values)):
            moved = order[place]
            free = place
            while free >= gap and values[order[free - gap]] > values[moved]:
                order[free] = order[free - gap]
                free -= gap
            order[free] = moved
    return order


@inlined
def first_at_least(ordered: Any, value: Any) -> int:
    """Return `np.searchsorted(ordered, value)`."""
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
