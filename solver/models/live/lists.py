"""Events in two linked lists, one for each user and one for each item, both in order of time.

Adding or removing an event changes a few links, and what followed an item is read off them when it is asked for.
"""

from typing import Any

import numpy as np
from numba import float64, int32, int64

from solver.numerics.compiled import inlined, kernel, readonly

USER, ITEM = 0, 1
"""The columns of `links` that hold an event's user and item. The user is −1 once the event is removed."""
OLDER, NEWER = 2, 4
"""Added to USER or ITEM, the column of the next older or newer event in that list, or −1."""
LINKS = 6
OCCURRENCES = 200
"""An item's successors are taken from this many of its newest events. The oldest of them weighs a quarter."""
OPENING_EVENTS = 60
"""Whether an item opens visits is told from this many of its newest events."""
STEPS = 3
"""An event's successors are among so many of its user's events on either side."""
_STEP_DECAY = 0.6
_HOUR = 3600
SUCCESSOR_FEATURES = 4


def grown(array: Any, length: int, fill: int) -> Any:
    """Return the array, or a copy that has `length` rows and room for more."""
    if length <= len(array):
        return array
    # The system gives zeroed pages at their first use, so a request does not wait for all of the room to be written.
    copy = np.zeros((length + len(array) // 4, *array.shape[1:]), array.dtype)
    copy[: len(array)] = array
    if fill:
        copy[len(array) :] = fill
    return copy


@inlined
def _link(links: Any, times: Any, ties: Any, newest: Any, side: int, event: int) -> None:
    newer = -1
    older = newest[links[event, side]]
    while older >= 0 and (times[older], ties[older]) > (times[event], ties[event]):
        newer = older
        older = links[older, OLDER + side]
    links[event, OLDER + side] = older
    links[event, NEWER + side] = newer
    if older >= 0:
        links[older, NEWER + side] = event
    if newer >= 0:
        links[newer, OLDER + side] = event
    else:
        newest[links[event, side]] = event


@inlined
def _unlink(links: Any, newest: Any, side: int, event: int) -> None:
    older = links[event, OLDER + side]
    newer = links[event, NEWER + side]
    if older >= 0:
        links[older, NEWER + side] = newer
    if newer >= 0:
        links[newer, OLDER + side] = older
    else:
        newest[links[event, side]] = older


@inlined
def _newest_until(links: Any, times: Any, of_items: Any, item: int, at: float) -> int:
    """Return an item's newest event up to a time, or −1."""
    event = of_items[item] if item < len(of_items) else -1
    while event >= 0 and times[event] > at:
        event = links[event, OLDER + ITEM]
    return event


@kernel(int32[:, ::1], readonly(float64), readonly(int64), int32[::1], int32[::1], int64, int64)
def link_events(links: Any, times: Any, ties: Any, of_users: Any, of_items: Any, first: int, end: int) -> None:
    """Put the events from `first` to `end` in their lists. `of_users` and `of_items` hold each list's newest."""
    for event in range(first, end):
        _link(links, times, ties, of_users, USER, event)
        _link(links, times, ties, of_items, ITEM, event)


@kernel(int32[:, ::1], int32[::1], int32[::1], readonly(int64), readonly(int64))
def unlink_events(links: Any, of_users: Any, of_items: Any, users: Any, items: Any) -> Any:
    """Remove and return the events of these pairs, in which −1 stands for every user, or every item."""
    removed = [np.int64(0)][:0]
    for pair in range(len(users)):
        user = users[pair]
        item = items[pair]
        if user >= len(of_users) or item >= len(of_items):
            continue
        side = ITEM if user < 0 else USER
        if user >= 0 and item >= 0:
            # Either list holds all of the pair's events, so the shorter one is searched.
            by_user = of_users[user]
            by_item = of_items[item]
            while by_user >= 0 and by_item >= 0:
                by_user = links[by_user, OLDER + USER]
                by_item = links[by_item, OLDER + ITEM]
            side = USER if by_user < 0 else ITEM
        event = of_users[user] if side == USER else of_items[item]
        while event >= 0:
            if (user < 0 or links[event, USER] == user) and (item < 0 or links[event, ITEM] == item):
                _unlink(links, of_users, USER, event)
                _unlink(links, of_items, ITEM, event)
                links[event, USER] = -1
                removed.append(np.int64(event))
            event = links[event, OLDER + side]
    return np.array(removed, np.int64)


@kernel(readonly(int32, 2), readonly(int64), int64)
def items_around(links: Any, events: Any, steps: int) -> Any:
    """Return the items of these events, and of their users' events up to so many steps before and after."""
    items = np.empty((2 * steps + 1) * len(events), np.int32)
    count = 0
    for event in events:
        items[count] = links[event, ITEM]
        count += 1
        for direction in (NEWER, OLDER):
            other = links[event, direction + USER]
            for _ in range(steps):
                if other >= 0:
                    items[count] = links[other, ITEM]
                    count += 1
                    other = links[other, direction + USER]
    return items[:count]


@kernel(readonly(int32, 2), readonly(float64), readonly(float64), readonly(int32), int64, float64, int32[::1])
def successors(links: Any, times: Any, previous: Any, of_items: Any, source: int, at: float, places: Any) -> Any:
    """Return the items that people had just after and just before the source, up to the time `at`, and their values.

    With a and b the weighted counts after and before, and t that of the source, the values are
    log(1 + a), log(1 + b), √(a / (t + 3)) and √(b / (t + 3)). `places` is scratch: all −1, one for each item.
    """
    items = np.empty(2 * STEPS * OCCURRENCES, np.int32)
    values = np.empty((len(items), SUCCESSOR_FEATURES), np.float32)
    fading = 0.25 ** (1 / OCCURRENCES)
    count = 0
    total = 0.0
    recency = 1.0
    event = _newest_until(links, times, of_items, source, at)
    for _ in range(OCCURRENCES):
        if event < 0:
            break
        # Someone who keeps coming back to an item counts for less each time.
        gap = times[event] - previous[event]
        weight = recency * (1.0 if previous[event] == -np.inf else gap / (gap + 24 * _HOUR))
        total += weight
        for direction in (NEWER, OLDER):
            other = links[event, direction + USER]
            share = weight
            for _ in range(STEPS):
                if other < 0 or times[other] > at:
                    break
                item = links[other, ITEM]
                if item != source:
                    if places[item] < 0:
                        places[item] = count
                        items[count] = item
                        values[count, 0] = values[count, 1] = 0
                        count += 1
                    values[places[item], 0 if times[other] > times[event] else 1] += share
                other = links[other, direction + USER]
                share *= _STEP_DECAY
        event = links[event, OLDER + ITEM]
        recency *= fading
    for entry in range(count):
        places[items[entry]] = -1
        for side in range(2):
            found = values[entry, side]
            values[entry, side] = np.log(np.float32(1) + found) if found else 0
            values[entry, 2 + side] = np.sqrt(found / np.float32(total + 3))
    return items[:count].copy(), values[:count].copy()


@kernel(readonly(int32, 2), readonly(float64), readonly(float64), readonly(int32), readonly(int64), float64, float64)
def openers(links: Any, times: Any, previous: Any, of_items: Any, items: Any, at: float, pause: float) -> Any:
    """Return (items, 2): of the users who lately first had each, those who did after a pause, and the others.

    A basket has no order, so its items count for neither.
    """
    users = np.zeros((len(items), 2), np.int64)
    for place, item in enumerate(items):
        event = _newest_until(links, times, of_items, item, at)
        for _ in range(OPENING_EVENTS):
            if event < 0:
                break
            older = links[event, OLDER + USER]
            newer = links[event, NEWER + USER]
            gap = times[event] - times[older] if older >= 0 else np.inf
            is_in_basket = gap == 0 or (newer >= 0 and times[newer] == times[event])
            if previous[event] == -np.inf and not is_in_basket:
                users[place, int(gap <= pause)] += 1
            event = links[event, OLDER + ITEM]
    return users
