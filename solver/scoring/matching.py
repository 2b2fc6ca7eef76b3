"""How well items match the words of a query, from an inverted index.

A posting is a row of three int32: an item, one of its fields, and a bit for each place at which the token stands there,
counted modulo 32. Word w matches item i by m_wi: the best, over its postings, of the reading's quality times the
field's weight. With N products, of which n_w have the word,

    weight_w   = importance_w · log(1 + (N − n_w + ½) / (n_w + ½))
    coverage_i = Σ_w weight_w m_wi / Σ_w weight_w

This is BM25F with no reward for repeating a word, which in a shop's text is a sign of nothing. Length counts apart,
as the share of the title that the query accounts for.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, int32, int64

from solver.numerics.arrays import Indices, Mask, Vector
from solver.numerics.compiled import inlined, kernel, readonly

ITEM, FIELD, PLACES = range(3)
"""The columns of postings."""
TITLE = 0
"""The field of that number."""
LENGTH, MAIN_PART, PHRASE_ENDS = range(3)
"""The columns that describe a title: its length, and the bits of its main part and of the phrases' ends there."""
WORD, START, END, IS_TELLING, IS_GUESS = range(5)
"""The columns of readings: the query's word, and the postings that stand for it."""

ORDER_WEIGHT = 0.12
"""Of having the words side by side, as the query has them."""
BREVITY_WEIGHT = 0.15
"""Of a title that says nothing but the query."""
ECHO_WEIGHT = 0.12
"""Of a word that a second field has too, times that field's weight."""
MAIN_PART_WEIGHT = 0.1
"""Of having the query's noun in the title's main part, as a bag for a stove has not."""
PHRASE_END_WEIGHT = 0.04
"""Of having it at the end of a phrase there, as a stove pipe has not."""
OPENING_WEIGHT = 0.02
"""Of a title that begins with one of the words."""
MIN_SHARE_OF_WORDS = 0.6
"""An item that has none of the telling words must have this share of all."""


class WordMatches(NamedTuple):
    """The items that have some of a query's words, in no order."""

    items: Indices
    coverage: Vector
    style: Vector
    """What the words' order and places add to it."""
    words: Indices
    """How many of the words that matter each item has."""
    is_whole: Mask
    """Whether it has all that any item has, and none by a mere guess."""


@kernel(readonly(int32, 2), int64, readonly(int32), readonly(float64), float64)
def live_postings(postings: Any, segment: int, owners: Any, field_weights: Any, least: float) -> Any:
    """Return the postings of the items whose `owners` entry is this segment, in fields that weigh over `least`."""
    live = np.empty((len(postings), 3), np.int32)
    count = 0
    for row in range(len(postings)):
        item = postings[row, ITEM]
        if item < len(owners):
            live[count, ITEM] = item
            live[count, FIELD] = postings[row, FIELD]
            live[count, PLACES] = postings[row, PLACES]
            count += (owners[item] == segment) & (field_weights[postings[row, FIELD]] > least)
    return live[:count]


@inlined
def _bits(places: int) -> Any:
    return np.int64(places) & 0xFFFFFFFF


@inlined
def _next_places(bits: int) -> int:
    return (bits << 1 | bits >> 31) & 0xFFFFFFFF


@inlined
def _count(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@kernel(readonly(int32, 2), readonly(int32, 2), int64)
def side_by_side(first: Any, second: Any, items: int) -> Any:
    """Return postings for where one token is followed by another. In `first`, an item's postings are together."""
    rows = np.zeros(items, np.int32)
    for row in range(len(first) - 1, -1, -1):
        rows[first[row, ITEM]] = row + 1
    both = np.empty((len(second), 3), np.int32)
    count = 0
    for other in range(len(second)):
        item = second[other, ITEM]
        row = rows[item] - 1
        while 0 <= row < len(first) and first[row, ITEM] == item:
            later = _next_places(_bits(first[row, PLACES])) & _bits(second[other, PLACES])
            if later and first[row, FIELD] == second[other, FIELD]:
                both[count, ITEM] = item
                both[count, FIELD] = first[row, FIELD]
                both[count, PLACES] = later | later >> 1
                count += 1
                break
            row += 1
    return both[:count]


_COVERAGE, _STYLE, _BEST, _SECOND, _EARLIER_BEST = range(5)
_ITEM, _LAST_WORD, _FIELD, _PLACES, _EARLIER_FIELD, _EARLIER_PLACES, _IN_TITLE, _WORDS, _SURE, _FLAGS = range(10)
_IS_TELLING, _IS_SURE, _IN_MAIN_PART, _AT_PHRASE_END = 1, 2, 4, 8


@kernel(
    readonly(int32, 2),
    readonly(int64, 2),
    readonly(float64),
    readonly(float64),
    readonly(float64),
    readonly(float32),
    float64,
    readonly(int32, 2),
    readonly(boolean),
    int64,
    boolean,
)
def match_words(
    postings: Any,
    readings: Any,
    qualities: Any,
    importances: Any,
    field_weights: Any,
    shares: Any,
    products: float,
    titles: Any,
    allowed: Any,
    noun: int,
    is_noun_last: bool,
) -> Any:
    """Return the fields of `WordMatches`, for the `allowed` items.

    The readings are in the order of their words. A word of importance 1 is one that matters. `shares` is the part of
    a product that each item is, and `noun` the word that says what is wanted, or −1.
    """
    slots = np.zeros(len(shares), np.int32)
    most = min(len(postings), len(shares)) + 1
    values = np.empty((most, 5))
    marks = np.empty((most, 10), np.int32)
    touched = np.empty(most, np.int32)
    used = 1
    total = earlier_weight = 0.0
    known = reading = 0
    for word in range(len(importances)):
        count = 0
        highest = 0.0
        while reading < len(readings) and readings[reading, WORD] == word:
            flags = _IS_TELLING * readings[reading, IS_TELLING] + _IS_SURE * (1 - readings[reading, IS_GUESS])
            for row in range(readings[reading, START], readings[reading, END]):
                item = postings[row, ITEM]
                field = postings[row, FIELD]
                slot = slots[item]
                if not slot:
                    slot = slots[item] = used
                    used += 1
                    values[slot, _COVERAGE] = values[slot, _STYLE] = values[slot, _BEST] = 0
                    marks[slot, _ITEM] = item
                    marks[slot, _LAST_WORD] = -2
                    marks[slot, _IN_TITLE] = marks[slot, _WORDS] = marks[slot, _SURE] = marks[slot, _FLAGS] = 0
                if marks[slot, _LAST_WORD] != word:
                    marks[slot, _EARLIER_FIELD] = marks[slot, _FIELD] if marks[slot, _LAST_WORD] == word - 1 else -1
                    marks[slot, _EARLIER_PLACES] = marks[slot, _PLACES]
                    values[slot, _EARLIER_BEST] = values[slot, _BEST]
                    values[slot, _BEST] = values[slot, _SECOND] = 0
                    marks[slot, _LAST_WORD] = word
                    marks[slot, _FIELD] = -1
                    marks[slot, _FLAGS] &= ~_IS_SURE
                    touched[count] = slot
                    count += 1
                value = qualities[reading] * field_weights[field]
                marks[slot, _FLAGS] |= flags
                if field != marks[slot, _FIELD]:
                    values[slot, _SECOND] = max(values[slot, _SECOND], min(value, values[slot, _BEST]))
                if value > values[slot, _BEST]:
                    values[slot, _BEST] = value
                    marks[slot, _FIELD] = field
                    marks[slot, _PLACES] = postings[row, PLACES]
                    highest = max(highest, value)
                elif value == values[slot, _BEST] and field == marks[slot, _FIELD]:
                    marks[slot, _PLACES] |= postings[row, PLACES]
            reading += 1
        having = 0.0
        for slot in touched[:count]:
            having += shares[marks[slot, _ITEM]] * values[slot, _BEST]
        # Rounding keeps the order of the sum, which is that of one process's numbering, out of the scores.
        having = np.rint(1e3 * having / highest + 1e-3 * np.pi) / 1e3 if count else 0.0
        weight = importances[word] * np.log1p((max(products - having, 0) + 0.5) / (having + 0.5)) if count else 0.0
        # In a small catalogue a word that nearly every item has still matters.
        weight += importances[word] * (count > 0)
        pair = min(weight, earlier_weight)
        matters = importances[word] >= 1
        for slot in touched[:count]:
            best = values[slot, _BEST]
            places = _bits(marks[slot, _PLACES])
            values[slot, _COVERAGE] += weight * best
            values[slot, _STYLE] += ECHO_WEIGHT * weight * values[slot, _SECOND]
            before = _bits(marks[slot, _EARLIER_PLACES])
            if marks[slot, _EARLIER_FIELD] == marks[slot, _FIELD] and (before | _next_places(before)) & places:
                values[slot, _STYLE] += 2 * ORDER_WEIGHT * pair * min(best, values[slot, _EARLIER_BEST])
            marks[slot, _WORDS] += matters
            marks[slot, _SURE] += matters & (marks[slot, _FLAGS] & _IS_SURE > 0)
            if marks[slot, _FIELD] == TITLE:
                marks[slot, _IN_TITLE] |= marks[slot, _PLACES]
                if word == noun:
                    item = marks[slot, _ITEM]
                    marks[slot, _FLAGS] |= _IN_MAIN_PART * (places & titles[item, MAIN_PART] != 0)
                    marks[slot, _FLAGS] |= _AT_PHRASE_END * (is_noun_last & (places & titles[item, PHRASE_ENDS] != 0))
        total += weight
        earlier_weight = weight
        known += matters & (count > 0)

    needed = MIN_SHARE_OF_WORDS * (importances >= 1).sum()
    items = np.empty(used, np.int64)
    coverage = np.empty(used)
    style = np.empty(used)
    words = np.empty(used, np.int64)
    is_whole = np.empty(used, np.bool_)
    count = 0
    for slot in range(1, used):
        item = marks[slot, _ITEM]
        flags = marks[slot, _FLAGS]
        if item < len(allowed) and allowed[item] and (flags & _IS_TELLING or marks[slot, _WORDS] >= needed):
            brevity = min(_count(_bits(marks[slot, _IN_TITLE])) / max(titles[item, LENGTH], 1), 1.0)
            subject = MAIN_PART_WEIGHT * (flags & _IN_MAIN_PART > 0) + PHRASE_END_WEIGHT * (flags & _AT_PHRASE_END > 0)
            subject += OPENING_WEIGHT * (marks[slot, _IN_TITLE] & 1)
            items[count] = item
            coverage[count] = values[slot, _COVERAGE] / total
            style[count] = values[slot, _STYLE] / total + BREVITY_WEIGHT * brevity + subject
            words[count] = marks[slot, _WORDS]
            is_whole[count] = marks[slot, _SURE] == known
            count += 1
    return items[:count], coverage[:count], style[:count], words[:count], is_whole[:count]
