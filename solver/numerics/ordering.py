"""Sorting, selection and binary search for kernels. Numba's own add ten seconds to the compiling of a first start."""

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


@inlined
def keep_strongest(keys: Any, count: int) -> Any:
    """Return the places of the `count` highest keys, in rising order. Of equal ones, the first are kept."""
    places = np.empty(min(count, len(keys)), np.int64)
    # A min-heap of the highest so far.
    heap = np.full(count + 1, -np.inf)
    heap[count] = np.inf
    for key in keys if len(keys) > count else keys[:0]:
        if key > heap[0]:
            parent = 0
            while 2 * parent + 1 < count:
                child = 2 * parent + 1
                child += heap[child + 1] < heap[child]
                if heap[child] >= key:
                    break
                heap[parent] = heap[child]
                parent = child
            heap[parent] = key
    bar = heap[0]
    level = 0
    for key in heap:
        level += key == bar
    found = 0
    for place, key in enumerate(keys):
        if key > bar or (key == bar and level > 0):
            level -= key == bar
            places[found] = place
            found += 1
    return places
